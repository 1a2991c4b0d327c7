"""The cases that stand for every onset under one schedule, and their passage through its tests."""

from dataclasses import dataclass, field

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.models.degradation.lag_quadrature import AT_END, AT_START, NODES, lag_nodes, ragged
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import Course

# Work is counted in grid points stepped, about 30 ns each, so that every machine refuses the same requests.
MAX_WORK = 200_000_000
MAX_CASES = 400_000

_NEGLIGIBLE = 1e-9  # of all onsets by the horizon
_POINTS_AT_ONCE = 2**17
_WORK_OF_A_CASE = 8
_WORK_OF_A_STEP = 4_000


class TooMuchWork(Exception):
    pass


@dataclass
class Budget:
    left: float
    deadline: Deadline = field(default_factory=Deadline)

    def spend(self, cases: int, points: int) -> None:
        """For one step."""
        self.left -= _WORK_OF_A_STEP + _WORK_OF_A_CASE * cases + points
        if self.left < 0 or self.deadline.expired:
            raise TooMuchWork


@dataclass(frozen=True)
class Cases:
    stops: Floats  # the inspections, then the horizon
    gaps: Floats  # the distinct times between stops
    gap_before: Ints  # which of them leads to each stop
    # One entry for each case:
    first: Ints  # the first stop after its onset
    lags: Floats  # the time until then
    weights: Floats
    by_later: Floats  # the weight's derivative in the time of that stop
    by_earlier: Floats  # and of the one before
    importance: Floats  # a case is dropped once this times what is unsettled falls under 1

    @classmethod
    def under(cls, course: Course, lag_edges: Floats, times: Floats) -> "Cases":
        horizon, onsets = course.problem.horizon, course.onsets
        stops, previous = np.append(times, horizon), np.append(0.0, times)
        gaps, gap_before = _distinct(stops - previous, stops)
        counts = np.searchsorted(lag_edges[:-1], gaps, side="left").clip(min=1)[gap_before]
        if counts.sum() * NODES > MAX_CASES:
            raise TooMuchWork
        stop, panel = ragged(counts)
        gap, start, full = gaps[gap_before[stop]], lag_edges[panel], lag_edges[panel + 1]
        is_cut = gap <= full
        latest = np.maximum(stops[stop] - start, previous[stop])
        earliest = np.where(is_cut, previous[stop], np.maximum(stops[stop] - full, previous[stop]))
        weights, sliding = onsets.weights(earliest, latest)

        leaving, entering = course.density(np.stack((earliest, latest)))[:, :, None]
        by_earlier = -leaving * (is_cut & (stop > 0))[:, None] * AT_END
        by_later = sliding + entering * AT_START - leaving * ~is_cut[:, None] * AT_END
        stake = np.abs(weights) + 0.01 * lag_edges[1] * (np.abs(by_later) + np.abs(by_earlier))
        importance = stake.ravel() / max(_NEGLIGIBLE * onsets.total, 1e-300)

        lags = lag_nodes(start, np.minimum(gap, full)).ravel()
        kept = np.flatnonzero(importance > 0.1)
        kept = kept[np.argsort(lags[kept], kind="stable")]
        columns = (lags, weights, by_later, by_earlier, importance)
        return cls(stops, gaps, gap_before, stop[kept // NODES], *(column.ravel()[kept] for column in columns))


def _distinct(gaps: Floats, stops: Floats) -> tuple[Floats, Ints]:
    """Gaps that differ only by rounding are one."""
    order = np.argsort(gaps)
    is_new = np.append(True, np.diff(gaps[order]) > 1e-15 * (stops[order][1:] + stops[order][:-1]))
    kinds = np.empty(gaps.size, dtype=np.intp)
    kinds[order] = np.cumsum(is_new) - 1
    return gaps[order][is_new], kinds


def tally(course: Course, cases: Cases, budget: Budget) -> Floats:
    """The mean of each payoff at each stop, over all cases that have begun and that every test before has missed."""
    totals = np.zeros((cases.stops.size, len(Payoff)))
    block = max(_POINTS_AT_ONCE // (course.misses.size if course.misses else 1), NODES)
    for begin in range(0, cases.lags.size, block):
        _follow(course, cases, np.arange(begin, min(begin + block, cases.lags.size)), totals, budget)
    return totals


def _follow(course: Course, cases: Cases, active: Ints, totals: Floats, budget: Budget) -> None:
    """Cases with the same lag and gaps so far share one path, so that a periodic schedule costs a single interval."""
    misses, first_miss = course.misses, course.first_miss
    ages, path = np.unique(cases.lags[active], return_inverse=True)
    stop, shapes = cases.first[active], course.shapes(ages)
    floor, excess = 1.0, None
    while True:
        budget.spend(active.size, ages.size * (misses.size if misses else 0))
        means = course.means(shapes, floor, excess)[path]
        np.add.at(totals, stop, cases.weights[active, None] * means)
        goes_on = (stop < cases.stops.size - 1) & (cases.importance[active] * np.abs(means[:, Payoff.UNSETTLED]) > 1)
        if not goes_on.any():
            return
        active, stop = active[goes_on], stop[goes_on] + 1
        branches, path = np.unique(path[goes_on] * cases.gaps.size + cases.gap_before[stop], return_inverse=True)
        parent, gap = np.divmod(branches, cases.gaps.size)
        ages = ages[parent] + cases.gaps[gap]
        before, shapes = shapes[parent], course.shapes(ages)
        if misses:
            tested = misses.tested(floor, None if excess is None else excess[parent])
            excess = misses.values(tested * misses.shrinkage(before, shapes))
        floor *= first_miss
