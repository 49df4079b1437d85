"""Proving x to within `xtol`: the cuts to enclose it with, and the gap that it still needs.

A generator here yields the points that it wants a look at, and receives their answers.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._core.errors import TimeLimitError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Status
from fastellipsoid._jit.struct import Struct, stored
from fastellipsoid._jit.vectors import sqrt
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.proof.enclosure import Enclosure, Rows, enclose
from fastellipsoid._methods.proof.verdict import Verdict
from fastellipsoid._methods.region import Region
from fastellipsoid._problem.answer import Answer, Cut
from fastellipsoid._problem.noise.allowance import cancelling_error
from fastellipsoid._run.deadline import Deadline

LOCATED_ENDINGS = Status.OPTIMAL, Status.CONVERGED, Status.PRECISION_LIMIT  # they wait for xtol

_SPARE = 4  # the next gap aims this far within xtol, since enclosures vary
_LEAST_STEP, _BLIND_STEP = 1e-2, 1e-8  # of the gap; the second where no error says how far to go
_NOISE = 16  # errors of the value, below which no gap is aimed for
# An error that has not halved while the gap fell by the first share, to the second, never will.
_FALL, _DEPTH = 1e-4, 1e-12
_FAINT = 1 / 16  # of the digits: an error beyond so many may be rounding, at a flat minimum
_FARTHEST = 1e3  # times max(1, |x|): a function that is level this far is taken to stay so
_COSTLY_ROUNDS, _COARSE_ROOM, _HOPELESS = 4, 100, 0.08  # for slopes from differences
_MOST_PROBES, _TRIES, _MOST_TRIMS = 9, 4, 8  # along one way, with no fewer ways open, and in all


class _Look(NamedTuple):
    """One attempt: its gap, how far a step moves each variable, and the cuts that it has added."""

    verdict: Verdict
    gap: Real
    extents: Array
    probes: list[Cut]


def _slack(bundle: Bundle, cut: Cut) -> Real:
    ceiling = bundle.value if cut.source == bundle.objective else cut.ceiling
    return ceiling - cut.value - cut.subgradient.dot(bundle.center - cut.point)


class Locator(Struct):
    """Keeps the last enclosure of the minimisers, through all the stages of a solve.

    Attributes:
        point, errors: Every minimiser is within the second of the first, entry by entry.
        gap: That at which this was proved; infinite before the first attempt.
        aim: The gap that the search is to reach before the next.
        lacks_digits: Whether rounding has stopped errors that might have fallen further.
    """

    saved = stored("point", "errors", "gap", "aim", "lacks_digits")

    def __init__(self, xtol: Any, region: Region, deadline: Deadline) -> None:
        self.region, self.deadline, self.numbers = region, deadline, region.numbers
        self.xtol, self.point = self.numbers.scalar(xtol), region.oracle.best.copy()
        self.gap = self.aim = self.numbers.scalar(math.inf)
        self.errors, self.lacks_digits = abs(self.point) + self.gap, False

    def forget(self) -> None:
        """Drop an enclosure that allowed for too little noise."""
        self.errors = self.errors + math.inf

    def x_error(self, x: Array) -> Array:
        """How far from x a minimiser can be."""
        return (self.errors + abs(x - self.point)) * (1 + 4 * self.numbers.eps)

    def misses(self, x: Array) -> Array:
        """Which entries are not proved to within `xtol`."""
        return ~(self.x_error(x) <= self.xtol * np.maximum(abs(x), 1))

    def leans_on_tolerance(self) -> bool:
        """Whether the best point uses `feas_tol`. Its value may then be below every minimiser's."""
        oracle = self.region.oracle
        violation = max(oracle.best_excess, self.region.violation.of_rows(oracle.best))
        return bool(self.region.settings.feas_tol and violation > 0)

    def examine(self, verdict: Verdict, extents: Array) -> Generator[Array, Answer, bool]:
        """Enclose the minimisers about the best point. Return whether a smaller gap is needed.

        `extents` is how far the search's steps now move each variable.
        """
        bundle, numbers = verdict.bundle, self.numbers
        x, scale, look = bundle.center.copy(), verdict.scale or 1, self._look(verdict, extents)
        gap = look.gap
        enclosure, is_level = yield from self._close(look)

        before, noise = self.x_error(x), _NOISE * (bundle.value_error + verdict.stray)
        allowed = self.xtol * np.maximum(abs(x), 1)
        has_fallen = gap <= _FALL * self.gap < math.inf and gap <= _DEPTH * scale
        can_fall = verdict.is_closed() and 2 * max(noise, numbers.tiny) < min(gap, self.aim)

        def is_stuck() -> bool:
            return has_fallen and not (enclosure.errors < before / 2)[before > allowed].any()

        if is_stuck() or not can_fall:
            enclosure = yield from self._trim(look, enclosure, allowed)
        errors = np.minimum(enclosure.errors, before) if noise <= self.gap else enclosure.errors
        misses = ~(errors <= allowed)
        is_lost = not (is_level or (enclosure.errors < math.inf).all())
        is_finite_miss = misses & (errors < math.inf)
        excesses = errors[is_finite_miss] / allowed[is_finite_miss]
        is_ended = is_stuck() or not can_fall or self.leans_on_tolerance() or not misses.any()
        faint = max(numbers.eps, noise / scale) ** _FAINT * np.maximum(abs(x), 1)
        may_be_rounding = (errors <= faint).all() or not (is_stuck() or numbers.wide)
        self.lacks_digits = is_lost or (len(excesses) > 0 and may_be_rounding)
        self.point, self.errors, self.gap = x, errors, gap
        if not is_ended:
            share = _BLIND_STEP
            if len(excesses):  # a curved minimum needs the square; at most double the digits
                share = max((_SPARE * excesses.max()) ** -2, min(gap / scale, share))
            self.aim = max(min(gap, self.aim) * min(share, _LEAST_STEP), noise, numbers.tiny)
        return not is_ended

    def confine(self, verdict: Verdict, extents: Array) -> Generator[Array, Answer, Array]:
        """How far a minimiser can be from the best point, after a few rounds of costly probes."""
        look = self._look(verdict, extents)
        look = look._replace(gap=look.gap * _SPARE)  # farther out, the slopes have more digits
        allowed = verdict.affordable_errors()
        # A box is far wider than the cuts' points are apart, so probes may be in vain.
        cost = verdict.proof.fall(verdict.proof.spread()) if verdict.proof else math.inf
        if not cost < _HOPELESS * verdict.accepted():
            return self._enclosure(look).errors
        enclosure, _ = yield from self._close(look, _COSTLY_ROUNDS)
        return (yield from self._trim(look, enclosure, allowed, 1)).errors

    def _look(self, verdict: Verdict, extents: Array) -> _Look:
        bundle, numbers, scale = verdict.bundle, self.numbers, verdict.scale or 1
        gap = bundle.value - max(verdict.lower, verdict.believed())
        gap = verdict.accepted() if gap == math.inf else gap
        least = max(min(scale * numbers.eps**2, self.aim), numbers.tiny)
        gap = max(gap, bundle.value_error, verdict.stray, least)
        guess = np.maximum(abs(bundle.center), 1) * sqrt(min(gap / scale, 1) + 0 * gap)
        extents = np.where((extents > 0) & (extents < math.inf), extents, guess)
        extents = np.maximum(extents, abs(bundle.center) * (_NOISE * numbers.eps))
        return _Look(verdict, gap, extents, [])

    def _close(
        self, look: _Look, rounds: float = math.inf
    ) -> Generator[Array, Answer, tuple[Enclosure, bool]]:
        """Look in each direction that the search's cuts leave open. Return the enclosure, and
        whether the function stays level in one of them."""
        enclosure, fewest, tries = self._enclosure(look), math.inf, 0
        while enclosure.open_ways and tries < _TRIES and rounds > 0:
            has_closed, rounds = False, rounds - 1
            for way in enclosure.open_ways:
                if (move := self.region.plane.lifted(way)).any():
                    has_closed |= yield from self._probe(look, move / max(abs(move) / look.extents))
            enclosure = self._enclosure(look)
            if not has_closed:
                return enclosure, True
            count = len(enclosure.open_ways)
            fewest, tries = min(fewest, count), 0 if count < fewest else tries + 1
        return enclosure, False

    def _trim(
        self, look: _Look, enclosure: Enclosure, allowed: Array, rounds: int = _MOST_TRIMS
    ) -> Generator[Array, Answer, Enclosure]:
        """Look towards the far corners, for as long as that halves an error that is too large."""
        bundle = look.verdict.bundle
        for _ in range(rounds):
            first, errors = len(look.probes), enclosure.errors
            for i in np.flatnonzero((errors > allowed) & (errors < math.inf)):
                way = self.region.plane.lifted(enclosure.corners[i])
                for move in (way * (sign * errors[i] / (4 * way[i])) for sign in (1, -1) if way[i]):
                    cuts = look.probes[first:]
                    if all(c.subgradient.dot(move) < _slack(bundle, c) + look.gap for c in cuts):
                        yield from self._probe(look, move)
            trimmed = self._enclosure(look) if look.probes[first:] else enclosure
            enclosure = trimmed._replace(errors=np.minimum(trimmed.errors, errors))
            if not (trimmed.errors < errors / 2)[errors > allowed].any():
                break
        return enclosure

    def _probe(self, look: _Look, move: Array) -> Generator[Array, Answer, bool]:
        """Look along a move for a cut that is about the gap below the value. Return whether any
        cut ends the way."""
        bundle, gap, has_closed = look.verdict.bundle, look.gap, False
        x, share, short, long = bundle.center, 1.0, 0.0, math.inf  # of the move
        for attempt in range(_MOST_PROBES):
            if self.deadline.has_passed():
                raise TimeLimitError
            step = move * share
            cut = (yield x + step).cuts[0]
            slope, reach = cut.subgradient.dot(step), (abs(step) / np.maximum(abs(x), 1)).max()
            noise = cancelling_error(cut.accuracy, self.numbers.eps) * cut.terms.dot(abs(step))
            is_cut = cut.source > 0 and abs(cut.value) < math.inf  # the ball says nothing of them
            look.probes.extend([cut] * is_cut)
            if not is_cut:
                factor = 1 / _FARTHEST
            elif cut.source != bundle.objective:
                return bool(slope > noise)
            elif slope > noise:
                has_closed, room = True, max(_slack(bundle, cut), 0) + gap
                if room <= 64 * gap and room <= 8 * slope:
                    break
                # On a parabola the slack and the slope both grow as the square of the move.
                factor = sqrt(4 * gap / room if room > 64 * gap else room / slope)
            elif reach > _FARTHEST:
                break
            else:
                factor = max(_FARTHEST * 10, 1 / reach) if attempt else _FARTHEST
            short, long = (share, long) if factor > 1 else (short, share)
            if long < 2 * short:
                break
            is_bracketed = short > 0 and long < math.inf
            share = sqrt(short * long + 0 * gap) if is_bracketed else share * factor
        return has_closed

    def _enclosure(self, look: _Look) -> Enclosure:
        verdict, gap, extents, probes = look
        bundle, plane, numbers = verdict.bundle, self.region.plane, self.numbers
        tables = [bundle.subset(), Bundle(len(probes), bundle.oracle)]
        for t, cut in enumerate(probes):
            tables[1].put(t, cut)
        if verdict.proof:
            tables.append(verdict.proof.cuts.subset())
        for table in tables:
            table.move_center(bundle.center, bundle.value, bundle.value_error)
            table.revise_errors()
        parts = [self._rows(table, verdict, gap, extents) for table in tables]
        rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
        entries = plane.reduced(numbers.array(np.eye(len(extents))))
        least = extents * (numbers.eps * entries.any(axis=1)) + bundle.drift
        farthest = _FARTHEST**2 * np.maximum(np.maximum(abs(bundle.center), 1), extents)
        enclosure = enclose(rows, entries, plane.free, least, farthest, numbers)
        if bundle.oracle.has_short_slopes() and not (enclosure.errors < math.inf).all():
            enclosure.errors[:] += math.inf  # along an open way, slopes' errors have no limit
        return enclosure

    def _rows(self, cuts: Bundle, verdict: Verdict, gap: Real, extents: Array) -> Rows:
        oracle, is_objective, terms = cuts.oracle, cuts.sources == cuts.objective, cuts.terms.copy()
        if oracle.hides_terms:
            terms[is_objective] = oracle.hidden.widened(terms[is_objective])
        leeways = terms * cancelling_error(cuts.accuracies, self.numbers.eps)[:, None]
        turns = (leeways * abs(cuts.center - cuts.points) * (terms > cuts.terms)).sum(axis=1)
        below = np.maximum(cuts.slacks, 0)
        rooms = below + cuts.errors + turns + is_objective * (cuts.value_error + verdict.stray)
        doubts = (below - cuts.slacks + cuts.errors) * ~is_objective
        usual = rooms + np.where(is_objective, gap, abs(cuts.subgradients).dot(extents))
        if (proof := verdict.proof) and proof.sway.any():  # a coarse cut is to have little weight
            usual = usual + _COARSE_ROOM * leeways.dot(proof.spread())
        plane = self.region.plane
        slopes, leeways = plane.reduced(cuts.subgradients), plane.reduced(leeways, True)
        is_used = (cuts.sources > 0) & (usual > 0) & (usual < math.inf)
        is_used &= (abs(slopes) > leeways).any(axis=1)
        is_used &= ~is_objective | (not self.leans_on_tolerance())
        return Rows(slopes, leeways, rooms, doubts, is_objective, usual).only(is_used)
