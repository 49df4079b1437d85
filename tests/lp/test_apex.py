import json
import signal
from dataclasses import replace

import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._api.cli import main
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._lp.apex import ascent
from fastellipsoid._lp.apex.fejer import Pseudoprojection
from fastellipsoid._lp.apex.metric import MetricProjection
from fastellipsoid._lp.arrays import program_from_arrays
from fastellipsoid._lp.prepare.scaling import dense, floats
from tests.lp import families
from tests.lp.judge import assert_linprog_proved
from tests.lp.netlib import PAPER, read_netlib
from tests.lp.planted import planted, unit_rows
from tests.ranks import on_ranks

both_projections = pytest.mark.parametrize("projection", ["exact", "fejer"])


@pytest.fixture(params=["high apex", "low apex"])
def apex(request, monkeypatch):
    """From the paper's height Quest often lands on the optimum; from low down, Target must work."""
    if request.param == "low apex":
        monkeypatch.setattr(ascent, "_HIGHEST", 1e-6)


def values_along(path, program):
    """Check that a path is feasible, on the boundary and improving; give its objective values."""
    n = len(program.cost)
    rows = np.vstack([np.eye(n), dense(program.rows, n)])
    low = floats(program.lower + program.row_lower)
    high = floats(program.upper + program.row_upper)
    for x in path:
        slacks = np.minimum(rows @ x - low, high - rows @ x) / (1 + np.abs(rows) @ np.abs(x))
        assert slacks.min() > -1e-9
        assert slacks[low < high].min() < 1e-9
    values = path @ floats(program.cost) + float(program.constant)
    assert np.all(np.diff(-values if program.maximize else values) < 0)
    return values


def finished(work):
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_the_path_reaches_the_optimum_of_the_papers_problems(data, apex, name):
    program, optimum = read_netlib(data, name)
    result = fe.solve(program, method="apex")
    assert (result.status, result.pivots, result.nit) == ("optimal", 0, len(result.path))
    assert result.fun == pytest.approx(optimum, rel=1e-14)
    assert values_along(result.path, program)[-1] == pytest.approx(optimum, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("family", families.WELL_SCALED)
def test_every_status_is_proved(apex, family):
    for seed in range(12):
        arguments = family(np.random.default_rng(seed), 1 + seed)
        result = fe.linprog(*arguments, method="apex", exact=True)
        assert_linprog_proved(result, *arguments)
        values = values_along(result.path, program_from_arrays(*arguments)[0])
        if result.status == "optimal":
            assert values[-1] == pytest.approx(float(result.fun), rel=1e-9, abs=1e-9)


@both_projections
@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_a_planted_optimum_is_reached(projection, n):
    lp = planted(n, seed=n)
    result = fe.linprog(**lp.arguments, method="apex", projection=projection)
    assert (result.status, result.fun, result.x.tolist()) == ("optimal", lp.optimum, lp.x.tolist())
    assert result.path[-1] == pytest.approx(lp.x, abs=1e-6)


def test_the_generator_is_seeded_bounded_and_right():
    linprog = pytest.importorskip("scipy.optimize").linprog
    lp = planted(9, seed=3)
    assert lp.A.shape == (20, 9)
    assert np.array_equal(lp.A, planted(9, seed=3).A)
    assert not np.array_equal(lp.A, planted(9, seed=4).A)
    assert linprog(**lp.arguments).x == pytest.approx(lp.x)
    for c in np.vstack([np.eye(9), -np.ones(9)]):
        assert linprog(**lp.arguments | {"c": c}).success


@pytest.mark.slow
def test_fejer_solves_afiro(data):
    program, optimum = read_netlib(data, "afiro")
    result = fe.solve(program, method="apex", projection="fejer")
    assert result.success
    assert values_along(result.path, program)[-1] == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [False, True])
def test_a_path_that_ends_short_is_reported_as_it_is(data, exact):
    program, optimum = read_netlib(data, "recipe")
    result = fe.solve(program, method="apex", projection="fejer", exact=exact)
    assert (result.status, result.duals) == ("converged", None)
    assert result.x.tolist() == result.path[-1].tolist()
    assert float(result.fun) == pytest.approx(values_along(result.path, program)[-1])
    assert float(result.lower_bound) == pytest.approx(optimum, rel=1e-14)
    assert float(result.gap) == pytest.approx(float(result.fun) - optimum)
    assert result.gap > 1e-8 * abs(optimum)


def test_the_bound_of_a_maximisation_that_ends_short_is_above(monkeypatch):
    def no_further(self):
        self.point = yield from self._project(self.point)
        yield from self._move_to(self.point)

    monkeypatch.setattr(ascent.Ascent, "run", no_further)
    lp = planted(5, seed=0)
    program = program_from_arrays(-lp.c, lp.A, lp.b, None, None, (None, None))[0]
    result = fe.solve(replace(program, maximize=True), method="apex")
    assert result.status == "converged"
    assert result.fun < result.upper_bound == -lp.optimum


@both_projections
@pytest.mark.parametrize(
    ("file", "status"),
    [
        ("infeasible/itest2", "infeasible"),
        ("infeasible/galenet", "infeasible"),
        ("infeasible/woodinfe", "infeasible"),
        ("formats/tulip_lpex_ubd", "unbounded"),
        ("formats/cuopt_good-mps-free-var", "unbounded"),
        ("formats/tulip_lpex_opt", "optimal"),
        ("formats/cuopt_good-max", "optimal"),
    ],
)
def test_statuses_of_files(data, projection, file, status):
    program = fe.read_mps(data / f"{file}.mps")
    result = fe.solve(program, method="apex", projection=projection)
    assert result.status == status
    if status == "infeasible":
        assert result.path.shape == (0, len(program.cost))


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_fejer_ends_on_programs_without_an_optimum(status):
    for seed in range(6):
        arguments = getattr(families, status)(np.random.default_rng(seed), 3)
        assert fe.linprog(*arguments, method="apex", projection="fejer").status == status


def test_the_metric_projection_is_the_nearest_point():
    """x is nearest to y if it is feasible, and y − x is in the cone of the normals at x."""
    nnls = pytest.importorskip("scipy.optimize").nnls
    rows, limits = unit_rows(planted(12, seed=0, m=60))
    projection, rng = MetricProjection(rows), np.random.default_rng(0)
    for distance in 10.0 ** rng.integers(3, 9, 20):
        y = distance * rng.normal(size=12)
        x = finished(projection.project(y, limits, 1.0))
        slacks = limits - rows @ x
        assert slacks.min() > -1e-10
        assert nnls(rows[slacks < 1e-10].T, y - x)[1] < 1e-12 * distance


def pseudoprojected(steps, threads=1, comm=None):
    rows, limits = unit_rows(planted(300, seed=0))
    projection = Pseudoprojection(rows, threads, Ranks(comm))
    projection.begin(np.full(300, 1e4), limits, 1.0)
    projection.run(steps)
    return projection.point


def test_the_pseudoprojection_is_the_papers_on_any_number_of_threads():
    (rows, limits), x = unit_rows(planted(300, seed=0)), np.full(300, 1e4)
    for _ in range(20):
        violated = rows @ x > limits
        x = np.mean(x - (rows @ x - limits)[violated, None] * rows[violated], axis=0)
    assert pseudoprojected(20) == pytest.approx(x, rel=1e-12)
    assert pseudoprojected(20, threads=2).tolist() == pseudoprojected(20).tolist()


def climb_on_ranks(comm):
    def solve(n, **options):
        arguments = planted(n, seed=0).arguments | options
        result = fe.linprog(**arguments, method="apex", projection="fejer", comm=comm)
        return [str(result.status), result.path.tolist()]

    return {
        "point": pseudoprojected(20, comm=comm).tolist(),
        "small": solve(7),
        "shared": solve(130, max_iter=1),
        "late": solve(7, time_limit=0 if comm.rank else 100),
    }


@pytest.mark.slow
def test_ranks_share_the_rows():
    first, second = on_ranks(climb_on_ranks)
    assert first == second
    assert first["point"] == pytest.approx(pseudoprojected(20), rel=1e-12)
    assert first["small"][0] == "optimal"
    assert first["late"] == ["time_limit", []]
    alone = fe.linprog(**planted(130, 0).arguments, method="apex", projection="fejer", max_iter=1)
    assert first["shared"][1][0] == pytest.approx(alone.path[0], abs=1e-7)


def test_a_stop_keeps_the_path_so_far(data):
    program, _ = read_netlib(data, "afiro")

    def solve(**options):
        return fe.solve(program, method="apex", projection="fejer", **options)

    def interrupt(so_far):
        if so_far.nit == 3:
            signal.raise_signal(signal.SIGINT)

    limited, stopped = solve(max_iter=3), solve(callback=lambda so_far: len(so_far.path) == 3)
    with pytest.raises(KeyboardInterrupt) as raised:
        solve(callback=interrupt)
    assert (limited.status, stopped.status) == ("iteration_limit", "stopped")
    for result in (limited, stopped, raised.value.result):
        assert result.path.tolist() == limited.path[:3].tolist()
        assert result.fun == pytest.approx(values_along(result.path, program)[2])
    assert solve(time_limit=0).status == "time_limit"


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"precision": "dd"}, ValueError, "only in float64"),
        ({"projection": "oblique"}, ValueError, "'exact' or 'fejer'"),
        ({"checkpoint": "run.npz"}, ValueError, "checkpoint"),
        ({"method": "ellipsoid", "projection": "fejer"}, TypeError, "not an option"),
    ],
)
def test_bad_arguments_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        fe.linprog(**planted(2, seed=0).arguments | {"method": "apex"} | options)


def test_a_quadratic_program_is_refused(data):
    with pytest.raises(ValueError, match="only linear programs"):
        fe.solve(fe.read_mps(data / "qps/hs21.qps"), method="apex")


@pytest.mark.parametrize(
    ("flags", "status"), [([], "optimal"), (["--projection", "fejer"], "converged")]
)
def test_the_command_line(data, capsys, flags, status):
    file = str(data / "netlib/recipe.mps")
    assert main(["solve", file, "--method", "apex", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == status
