"""The best schedule when inspections may fall only on steps, or on listed times such as open days."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.search.constraints import Constraints
from engine.search.free import best_free, seeds
from engine.search.paths import shortest_path
from engine.search.state import Candidate, Task, least
from engine.search.table import PairTable

_LAYER_WORK = 3e9  # count × nodes³, about a second's worth
_MOVE_ELEMENTS = 200_000
_MIN_GAIN = 1e-9
_COARSE_GAP = 20
_MAX_PRICED = 40


@dataclass(frozen=True)
class Slots:
    """Numbered from 0. Steps are not listed, since there may be billions."""

    task: Task
    step: float
    listed: Floats | None
    size: int

    @classmethod
    def of(cls, task: Task, constraints: Constraints) -> "Slots":
        window, chain = task.window, task.chain
        if constraints.slots is None:
            step = constraints.step or math.nan
            return cls(task, step, None, max(round((chain.last_high - window.start) / step) + 1, 0))
        listed = constraints.slots[(constraints.slots >= window.start) & (constraints.slots <= window.end)]
        listed = listed[listed < window.end] if window.pinned else listed
        return cls(task, float(np.diff(listed).min()) if listed.size > 1 else 0.0, listed, listed.size)

    def times(self, numbers: Ints) -> Floats:
        if self.listed is not None:
            return self.listed[numbers]
        return np.minimum(self.task.window.start + self.step * numbers, self.task.window.end)

    def numbers(self, times: Floats) -> Ints:
        """Of the nearest slots."""
        if self.listed is not None:
            return np.floor(np.interp(times, self.listed, np.arange(self.size)) + 0.5).astype(np.intp)
        return np.floor((times - self.task.window.start) / self.step + 0.5).clip(0, self.size - 1).astype(np.intp)

    def snap(self, times: Floats) -> Floats | None:
        """As many slots, near to these times and within the limits; None if there are no such slots."""
        chain = self.task.chain
        if not chain.holds(times.size) or times.size > self.size:
            return None
        if not times.size:
            return times
        if self.listed is None:
            return self.times(self.numbers(chain.fit(self.times(self.numbers(times)))))
        slots, slack = self.listed, 100 * chain.slack
        soonest = np.maximum(np.searchsorted(slots, slots + chain.min_gap - slack), np.arange(1, self.size + 1))
        latest = np.maximum(np.searchsorted(slots, slots + chain.max_gap + slack, side="right"), soonest)
        can_finish = [(slots >= chain.last_low - slack) & (slots <= chain.last_high + slack)]
        for _ in times[1:]:
            before = np.append(0, np.cumsum(can_finish[-1]))
            can_finish.append(before[latest] > before[soonest])
        low, high = np.searchsorted(slots, [chain.first_low - slack, chain.first_high + slack])
        chosen = []
        for time, usable in zip(times, reversed(can_finish), strict=True):
            options = low + np.flatnonzero(usable[low:high])
            if not options.size:
                return None
            chosen.append(options[np.abs(slots[options] - time).argmin()])
            low, high = soonest[chosen[-1]], latest[chosen[-1]]
        return slots[chosen]


def best_on_slots(slots: Slots, near: Floats | None, rival: Candidate | None) -> Candidate | None:
    """`near` is a good schedule off the slots, if one is known. None when no schedule meets the limits."""
    task = slots.task
    found = [] if rival is None else [rival]
    if not task.count and task.chain.may_be_empty:
        found.append(task.priced(np.empty(0)))
    if task.count == 0 or not task.chain.counts or not slots.size:
        return least(*found) if found else None
    starts = [_path(slots, np.arange(slots.size))] if _fits_a_path(slots, slots.size) else []
    if not starts or task.objective.expensive:
        if near is None:
            relaxed = replace(task, chain=replace(task.chain, min_gap=max(task.chain.min_gap, slots.step)))
            near = best_free(relaxed, seeds(relaxed)).times
        starts += _rounded(slots, near)
    found += [task.priced(times) for times in starts if times is not None]
    if not found:
        return None
    found.sort(key=lambda candidate: (candidate.value, candidate.times.size))
    return least(*(_descend(slots, each) for each in found[: 1 if task.objective.expensive else 2]))


def _fits_a_path(slots: Slots, nodes: int) -> bool:
    task = slots.task
    return nodes <= (700 if task.objective.vectorised else 300) and (task.count or 1) * nodes**3 <= _LAYER_WORK


def _path(slots: Slots, numbers: Ints) -> Floats | None:
    task, times = slots.task, slots.times(numbers)
    grid = np.unique(np.concatenate(([task.window.start], times, [task.window.end])))
    return shortest_path(task, grid, task.objective.pair_costs(grid), task.count, 3, np.searchsorted(grid, times))


def _rounded(slots: Slots, near: Floats) -> Iterator[Floats | None]:
    snapped = slots.snap(near)
    for change in (1, -1, 2, -2, 4, -4, 8, -8, 16, -16, 32, -32, 64, -64):  # closed days may call for another count
        if snapped is None and slots.task.count is None and near.size and near.size + change > 0:
            snapped = slots.snap(np.interp(np.linspace(0, 1, near.size + change), np.linspace(0, 1, near.size), near))
    yield snapped
    centres = slots.numbers(near if snapped is None else np.concatenate((near, snapped)))
    # Where gaps are only a few slots long, the best mix of their lengths can drift well away from `near`.
    is_coarse = near.size > 1 and np.median(np.diff(slots.numbers(near))) < _COARSE_GAP
    for reach in (4, 2, 1) if is_coarse and not slots.task.objective.expensive else (1,):
        numbers = np.unique((centres[:, None] + np.arange(-reach, reach + 1)).clip(0, slots.size - 1))
        if numbers.size and _fits_a_path(slots, numbers.size):
            yield _path(slots, numbers)
            return


def _descend(slots: Slots, best: Candidate) -> Candidate:
    """Shifts runs of inspections by a slot, and adds, drops or moves one, until none of that helps."""
    task = slots.task
    while not task.must_stop():
        before = best
        for moves in (_shifts, _exchanges):
            for numbers in moves(slots, slots.numbers(before.times)):
                best = least(best, _best_of(slots, numbers, before))
            if best.value < before.value - max(_MIN_GAIN, 10 * task.objective.noise) * abs(before.value):
                break
        else:
            return before
    return best


def _allowed(slots: Slots, numbers: Ints) -> Floats:
    numbers = numbers[(numbers[:, 0] >= 0) & (numbers[:, -1] < slots.size) & (np.diff(numbers) > 0).all(axis=1)]
    rows = slots.times(numbers)
    return rows[slots.task.chain.allows(rows)]


def _together(current: Floats, gainers: Floats) -> Floats:
    """The best move, then that and the next best that does not touch it, and so on."""
    touched, rows = np.zeros(current.size + 2, dtype=bool), [current]
    for row in gainers:
        changed = np.flatnonzero(row != current)
        if changed.size and not touched[changed[0] : changed[-1] + 3].any():
            touched[changed[0] + 1 : changed[-1] + 2] = True
            rows.append(np.where(row != current, row, rows[-1]))
    return np.array(rows[1:])


def _best_of(slots: Slots, numbers: Ints, current: Candidate) -> Candidate:
    task, rows = slots.task, _allowed(slots, numbers)
    if not rows.size:
        return Candidate(np.empty(0), math.inf)
    if not task.objective.vectorised and len(rows) > 4:
        grid = np.unique(np.concatenate(([task.window.start], rows.ravel(), [task.window.end])))
        is_exact = grid.size <= 400 and not task.objective.expensive
        rank = PairTable(grid, task.objective.pair_costs(grid)).values(task.whole(rows)) if is_exact else None
        rows = rows[np.argsort(task.estimates(rows) if rank is None else rank)]
        rows, values = _first_to_gain(task, rows[: 2 if is_exact else _MAX_PRICED], current)
    else:
        values = np.nan_to_num(task.values(rows), nan=np.inf)
    gainers = np.count_nonzero(values < current.value)
    if gainers > 1 and rows.shape[1] == current.times.size:
        rows = _together(current.times, rows[np.argsort(values)[:gainers]])
        values = np.nan_to_num(task.values(rows), nan=np.inf)
    return Candidate(rows[values.argmin()], float(values.min()))


def _first_to_gain(task: Task, ranked: Floats, current: Candidate) -> tuple[Floats, Floats]:
    """Prices a few rows at a time, until some beat `current`. The fewer the times, the further it looks."""
    values = np.empty(0)
    while values.size < len(ranked):
        values = np.append(values, np.nan_to_num(task.values(ranked[values.size : values.size + 8]), nan=np.inf))
        if values.min() < current.value or values.size * ranked.shape[1] > 6 * _MAX_PRICED or task.must_stop():
            break
    return ranked[: values.size], values


def _shifts(slots: Slots, numbers: Ints) -> Iterator[Ints]:
    count = numbers.size
    if not count:
        return
    first, last = np.triu_indices(count)
    if first.size * count > _MOVE_ELEMENTS:
        kept = (first == last) | (first == 0) | (last == count - 1)
        first, last = first[kept], last[kept]
    runs = (np.arange(count) >= first[:, None]) & (np.arange(count) <= last[:, None])
    yield np.concatenate((numbers + runs, numbers - runs))


def _exchanges(slots: Slots, numbers: Ints) -> Iterator[Ints]:
    task, count = slots.task, numbers.size
    places = np.arange(slots.size) if slots.size <= 120 else slots.numbers(task.objective.grid(60))
    places = np.setdiff1d(places, numbers)
    fewer = np.broadcast_to(numbers, (count, count))[~np.eye(count, dtype=bool)].reshape(count, max(count - 1, 0))

    def with_one_more(rows: Ints) -> Ints:
        return np.sort(np.column_stack((np.repeat(rows, places.size, axis=0), np.tile(places, len(rows)))), axis=1)

    if task.count is None and count < task.chain.most:
        yield with_one_more(numbers[None])
    if task.count is None and count > 1:
        yield fewer
    if 0 < count * count * places.size <= _MOVE_ELEMENTS:
        yield with_one_more(fewer)
