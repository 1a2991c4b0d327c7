"""The best schedule that meets the target on steps or open days, by best-first search.

A schedule that meets the target has a Lagrangian no higher than its loss. So only schedules whose Lagrangian is below
the best loss so far can do better, and the search visits those, from neighbour to neighbour, the lowest first.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from engine.core import Floats, Ints
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import exchanges, shifts
from engine.search.periodic_family import PeriodicFamily
from engine.search.state import Candidate, best_of
from engine.search.table import PairTable
from engine.search.targets.problem import ConstrainedProblem
from engine.search.targets.variables import first_and_gap

Neighbours = Callable[[AllowedTimes, Floats, bool], Iterator[Floats]]
"""Rows of times near a schedule, all within the limits. The flag asks for those further off too."""

_KEPT_NEIGHBOURS = 24  # of each kind
_BAND = 4  # allowed times on each side of a start, over which pair costs are tabulated
_FIRST_SHIFTS = np.array([0, *(sign * 2**power for power in range(7) for sign in (1, -1))])  # in steps
_WIDE_EXPANSIONS = 2  # after a start or a gain, in which the count may change too
_PAST_THE_BOUND = 4  # expansions in a row whose Lagrangian rules them out, after which the search ends
_SIGNIFICANT = 0.2  # of the distance to the target or to the best so far: a smaller change is not followed up
_RETRY_FACTORS = (1, 3, 30, 1e4)  # of the multiplier, for as long as no schedule meets the target


def free_neighbours(allowed: AllowedTimes, times: Floats, is_wide: bool) -> Iterator[Floats]:
    """Runs shifted by one allowed time; on a coarse grid, also one inspection added, dropped or moved anywhere."""
    indices = allowed.indices(times)
    for moves in (shifts, exchanges) if is_wide and allowed.size <= tuning.TRIAL_PLACES else (shifts,):
        yield from map(allowed.feasible, moves(allowed, indices, tuning.MAX_TARGET_MOVE_ELEMENTS))


def periodic_neighbours(allowed: AllowedTimes, times: Floats, is_wide: bool) -> Iterator[Floats]:
    """Other first times and nearby gaps, with either end added or dropped if the count is open."""
    state, step = allowed.state, allowed.step
    if times.size <= 2 and state.count in (None, 1):
        yield allowed.feasible((allowed.indices(times)[:, None] + _FIRST_SHIFTS).reshape(-1, 1))
    first, gap = first_and_gap(times) if times.size > 1 else (times[0], state.limits.min_gap)
    moved, stretched, pivots = np.meshgrid(
        _FIRST_SHIFTS, np.arange(-2, 3), np.unique([0, times.size // 2, times.size - 1])
    )
    points = np.column_stack(((first + step * (moved - stretched * pivots)).ravel(), (gap + step * stretched).ravel()))
    for change in (0, 1, -1) if is_wide and state.count is None else (0,):
        if (count := times.size + change) >= 2 and state.limits.allows_count(count):
            family = PeriodicFamily(state, count)
            at_either_end = np.concatenate((points, points - change * points[:, 1:] * [1, 0]))
            yield family.schedules(family.project(at_either_end))


def every_schedule(allowed: AllowedTimes, problem: ConstrainedProblem) -> Candidate | None:
    """The best of all schedules of one inspection or more, if they are few enough to evaluate and there are any."""
    state, size = allowed.state, allowed.size
    counts = [count for count in state.limits.counts[: size + 1] if count <= size and state.count in (None, count)]
    totals = itertools.accumulate(math.comb(size, count) for count in counts)
    if not problem.parts.vectorised or any(total > tuning.MAX_ENUMERATED for total in totals):
        return None
    found = []
    for count in counts:
        rows = allowed.feasible(np.array(list(itertools.combinations(range(size), count))))
        if rows.size:
            losses, excesses = problem.measure_rows(state, rows)
            best = np.lexsort((losses, excesses.clip(0)))[0]
            found.append(problem.candidate(rows[best], losses[best], excesses[best]))
    return best_of(*found) if found else None


class BestFirst:
    """Each `explore` searches from some starts. `best` is the best schedule of all of them."""

    def __init__(
        self, allowed: AllowedTimes, problem: ConstrainedProblem, neighbours: Neighbours, is_quick: bool = False
    ) -> None:
        self._allowed, self._state, self._problem, self._neighbours = allowed, allowed.state, problem, neighbours
        self._max_idle = (
            tuning.FEW_IDLE_EXPANSIONS if is_quick or not problem.parts.vectorised else tuning.IDLE_EXPANSIONS
        )
        self._measured: dict[bytes, tuple[float, float]] = {}
        self._expanded: set[tuple[float, bytes]] = set()
        self._starts: list[Floats] = []
        self._has_met = False  # in the current exploration
        self.best = Candidate(np.empty(0), math.inf)

    def explore(self, starts: Sequence[Floats], multiplier: float, good_enough: float = -math.inf) -> Candidate:
        """The best so far, after a search with about this multiplier. A loss that is `good_enough` ends it."""
        self._starts, self._has_met = [times for times in starts if times.size], False
        vars(self).pop("_tables", None)
        for times in starts:
            self._measure(times, multiplier)
        for factor in _RETRY_FACTORS if self._starts else ():
            if self._run(factor, multiplier, good_enough) or self._has_met:
                break
        return self.best

    def _measure(self, times: Floats, multiplier: float) -> tuple[float, float]:
        if (key := times.tobytes()) not in self._measured:
            self._measured[key] = self._problem.measure(self._state, times)
            self.best = best_of(self.best, self._problem.candidate(times, *self._measured[key], multiplier))
        self._has_met |= self._measured[key][1] <= 0
        return self._measured[key]

    @cached_property
    def _tables(self) -> list[PairTable]:
        allowed, window = self._allowed, self._state.window
        indices: Ints = np.arange(min(allowed.size, tuning.TRIAL_PLACES))
        if allowed.size > tuning.TRIAL_PLACES:
            centres = np.unique(allowed.indices(np.concatenate(self._starts)))
            radius = min(_BAND, tuning.MAX_RANKING_GRID // (2 * centres.size))
            indices = np.unique((centres[:, None] + np.arange(-radius, radius + 1)).clip(0, allowed.size - 1))
            indices = indices[:: 1 + indices.size // (2 * tuning.MAX_RANKING_GRID)]
        grid = np.unique(np.concatenate(([window.start], allowed.times(indices), [window.end])))
        return [PairTable(grid, part.pair_costs(grid)) for part in (self._problem.loss, self._problem.metric)]

    def _estimates(self, rows: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The losses and excesses of neighbours of `times`: exact, or else by how their pair costs differ."""
        if self._problem.parts.vectorised:
            return self._problem.measure_rows(self._state, rows)
        whole, own = self._state.with_pinned(rows), self._state.with_pinned(times[None])
        losses, excesses = (
            np.nan_to_num(value + table.values(whole) - table.values(own), nan=np.inf, posinf=np.inf)
            for value, table in zip(self._measured[times.tobytes()], self._tables, strict=True)
        )
        return losses, excesses

    def _run(self, factor: float, multiplier: float, good_enough: float) -> bool:
        """Ranks schedules with the multiplier times `factor`. True if it has ruled out all that remain."""
        queue: list[tuple[float, int, Floats]] = []
        queued: set[bytes] = set()

        def add(rows: Floats, losses: Floats, excesses: Floats) -> None:
            priorities = losses + factor * multiplier * (excesses + tuning.BOUNDARY_WEIGHT * np.abs(excesses))
            for index in np.argsort(priorities)[:_KEPT_NEIGHBOURS].tolist():
                if priorities[index] < math.inf and (key := rows[index].tobytes()) not in queued:
                    queued.add(key)
                    heapq.heappush(queue, (priorities[index], len(queued), rows[index].copy()))

        if any(self.best.times is times for times in self._starts):
            queue.append((-math.inf, 0, self.best.times))
        for times in self._starts:
            add(times[None], *np.array(self._measured[times.tobytes()])[:, None])
        idle = ruled_out = 0
        for _ in range(tuning.MAX_EXPANSIONS):
            if not queue or self.best.value <= good_enough or ruled_out >= _PAST_THE_BOUND or self._state.must_stop():
                return True
            if idle >= self._max_idle:
                break
            times, before = heapq.heappop(queue)[2], self.best.value
            loss, excess = self._measure(times, multiplier)
            if (factor, times.tobytes()) in self._expanded:
                continue
            self._expanded.add((factor, times.tobytes()))
            room = min(before - loss - multiplier * excess, multiplier * abs(excess))
            for rows in filter(np.size, self._neighbours(self._allowed, times, idle < _WIDE_EXPANSIONS)):
                losses, excesses = self._estimates(rows, times)
                # Inspections that almost nobody reaches would fill the queue with copies of this schedule.
                matters = np.abs(losses - loss) + multiplier * np.abs(excesses - excess) > _SIGNIFICANT * room
                add(rows[matters], losses[matters], excesses[matters])
                self._try_the_best(rows, np.where(excesses <= 0, losses, np.inf), multiplier)
            has_gained = self._state.beats(self.best.value, before, tuning.DISCRETE_GAP)
            if has_gained and self.best.times.size and self.best.times is not times:
                heapq.heappush(queue, (-math.inf, -len(queued), self.best.times))
            idle = 0 if has_gained else idle + 1
            ruled_out = ruled_out + 1 if loss + multiplier * excess > before and not has_gained else 0
        return False

    def _try_the_best(self, rows: Floats, losses: Floats, multiplier: float) -> None:
        self._has_met |= bool(losses.min() < np.inf)
        for index in np.argsort(losses)[:_KEPT_NEIGHBOURS].tolist():
            if losses[index] < self.best.value and rows[index].tobytes() not in self._measured:
                self._measure(rows[index].copy(), multiplier)
                return
