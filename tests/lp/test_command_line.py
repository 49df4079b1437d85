"""`fastellipsoid solve`."""

import json
import re
import subprocess
import sys
from fractions import Fraction

import pytest

from fastellipsoid._api.cli import main
from fastellipsoid._lp.ellipsoid import Search
from tests.lp.samples import WORKSHOP, WORKSHOP_LP, banded, with_sections
from tests.processes import ROOT


@pytest.fixture
def run(write, capsys):
    def run(text, *flags):
        return main(["solve", str(write(text)), *flags]), *capsys.readouterr()

    return run


@pytest.mark.slow
def test_as_a_module(write):
    command = [sys.executable, "-m", "fastellipsoid", "solve", write(WORKSHOP), "--exact"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    lines = [line.split() for line in done.stdout.splitlines()]
    assert lines[:3] == [["status", "optimal"], ["fun", "333/10"], ["decimal", "33.3"]]
    assert lines[-2:] == [["chairs", "18/5"], ["tables", "21/5"]]
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ([], "1e-14"),
        (["--exact"], "0"),
        (["--tol", "1e-60"], "1e-60"),
        (["--precision", "dd"], "1e-29"),
        (["--precision", "400"], "1e-117"),
    ],
)
def test_json_holds_every_digit(run, flags, error):
    code, out, _ = run(WORKSHOP, "--json", *flags)
    answer = json.loads(out)
    assert (code, answer["status"], answer["ray"]) == (0, "optimal", None)
    for text, value in [
        (answer["fun"], "33.3"),
        (answer["x"]["tables"], "4.2"),
        (answer["duals"]["wood"], "2.4"),
    ]:
        assert isinstance(text, str)
        assert abs(Fraction(text) - Fraction(value)) <= Fraction(error)


@pytest.mark.parametrize("flags", [[], ["--precision", "64"]])
@pytest.mark.parametrize("scale", ["1e-30", "1", "1e18"])
def test_printed_bounds_hold_as_decimals(run, flags, scale):
    for divisor in range(3, 40):
        columns = (f" x obj {scale} r {divisor}",)
        answer = json.loads(run(with_sections("RHS", " r 1", columns=columns), "--json", *flags)[1])
        low, fun, high = (Fraction(answer[key]) for key in ("lower_bound", "fun", "upper_bound"))
        assert low <= Fraction(scale) / divisor <= high
        assert high - low < fun / 10**15


@pytest.mark.parametrize(
    ("text", "flags", "code", "words"),
    [
        (WORKSHOP.replace(" 12 ", " -1 "), [], 3, "farkas ("),
        (WORKSHOP.replace(" L ", " G "), [], 4, "ray ("),
        (WORKSHOP, ["--time-limit", "0"], 5, "time_limit"),
        (WORKSHOP, ["--max-iter", "2"], 5, "iteration_limit"),
        (with_sections("BOUNDS", " BV b x"), ["--relax"], 0, "optimal"),
    ],
)
def test_exit_codes(run, text, flags, code, words):
    result, out, _ = run(text, *flags)
    assert result == code
    assert words in out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WORKSHOP[:100], "model.mps: line 9:"),
        (with_sections("BOUNDS", " BV b x"), "--relax"),
        (with_sections("QUADOBJ", " x x -1"), "not convex"),
    ],
)
def test_a_refusal_is_one_line(run, text, cause):
    code, out, err = run(text, "--json")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert cause in err


@pytest.mark.parametrize("text", [WORKSHOP_LP, WORKSHOP_LP.partition("\n")[2], WORKSHOP])
def test_the_format_is_told_by_content_and_the_sense_is_printed(run, text):
    assert json.loads(run(text, "--json", "--exact")[1])["fun"] == "333/10"
    assert json.loads(run(text, "--json")[1])["sense"] == "maximize"
    assert ["sense", "maximize"] in [line.split() for line in run(text)[1].splitlines()]


def test_the_flag_for_the_sign_of_the_constant(run):
    text = "* Format:     Fixed MPS\n" + WORKSHOP
    _, out, err = run(text, "--json", "--exact")
    assert (json.loads(out)["fun"], err.count("--constant-sign plus")) == ("333/10", 1)
    _, out, err = run(text, "--json", "--exact", "--constant-sign", "plus")
    assert (json.loads(out)["fun"], err) == ("303/10", "")


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_too_many_rows_and_columns_are_refused_before_the_rest_is_read(run, kind):
    code, _, err = run(banded(kind, 3100, 2).replace("x3050 ", "x3050 ? "))
    assert code == 1
    assert "too large" in err


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_too_many_dimensions_are_refused_without_reading_every_entry(run, kind):
    code, _, err = run(banded(kind, 1100, 4, last_entry="1e9999"))
    assert code == 1
    assert "1,100 dimensions" in err
    assert "exponent" in run(banded(kind, 900, 4, last_entry="1e9999"))[2]


def test_the_session_in_the_manual(run):
    pages = {
        name: (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        for name in ("files", "command-line")
    }
    command, *shown = pages["command-line"].split("```")[1].splitlines()[1:]
    printed = run(pages["files"].split('"""')[1], *command.split()[4:])[1]
    # The count of cuts may depend on the processor's rounding.
    ours, manual = (re.sub(r"nit +\d+", "", text) for text in (printed, "\n".join(shown)))
    assert ours.strip() == manual


def test_a_missing_file(tmp_path, capsys):
    assert main(["solve", str(tmp_path / "none.mps")]) == 1
    assert "none.mps: No such file" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [["--tol", "x"], ["--precision", "3"], ["--time-limit=-1"]])
def test_a_bad_flag(run, flags):
    with pytest.raises(SystemExit, match="2"):
        run(WORKSHOP, *flags)


def test_warnings_stay_out_of_the_json(run):
    _, out, err = run(with_sections("RHS", " a r 1", " b r 2"), "--json")
    assert json.loads(out)["fun"] == "1.0"
    assert "warning" in err
    assert "line 10" in err


def test_names_stay_text(run):
    name = '\x1b[2J"\u202e\\é'
    text = WORKSHOP.replace("chairs", name)
    assert run(text)[1].replace("\n", "").isprintable()
    assert name in json.loads(run(text, "--json")[1])["x"]


def test_a_checkpoint_is_resumed(run, tmp_path):
    flags = ["--json", "--checkpoint", str(tmp_path / "run")]
    run(WORKSHOP, *flags, "--max-iter", "5")
    assert json.loads(run(WORKSHOP, *flags, "--max-iter", "1")[1])["nit"] == 5
    assert run(WORKSHOP, *flags)[1] == run(WORKSHOP, "--json")[1]


def test_progress_shows_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True, raising=False)
    assert "digits" in run(WORKSHOP)[2]


def test_ctrl_c_prints_the_best_point(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Search, "_try", interrupt)
    code, out, _ = run(WORKSHOP, "--json")
    assert (code, json.loads(out)["status"]) == (130, "stopped")
    assert float(json.loads(out)["fun"]) == pytest.approx(33.3, rel=0.05)
