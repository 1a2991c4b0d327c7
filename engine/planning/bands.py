"""The best open days near a schedule that knows no calendar."""

from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats
from engine.search.discrete import Slots
from engine.search.paths import shortest_path
from engine.search.state import Candidate, least

_MAX_ROUNDS = 200
_MAX_ELEMENTS = 60_000


def best_nearby(slots: Slots, near: Floats) -> Candidate | None:
    """A shortest path through the slots around these times chooses sides of each closure, and may drop a visit. Runs of
    visits are then shifted while that helps. None if this many visits cannot be put on the slots."""
    task = slots.task
    if (snapped := slots.snap(near)) is None:
        return None
    best = task.priced(snapped)
    if not near.size:
        return best
    reach = 2 if near.size <= 40 else 1
    centres = slots.numbers(np.concatenate((near, snapped)))
    times = slots.times(np.unique((centres[:, None] + np.arange(-reach, reach + 1)).clip(0, slots.size - 1)))
    if times.size <= 1_000 and (task.count or 1) * times.size**3 <= 2e9:
        grid = np.unique(np.concatenate(([task.window.start], times, [task.window.end])))
        usable = np.searchsorted(grid, times)
        path = shortest_path(task, grid, task.objective.pair_costs(grid), task.count, 3, usable)
        best = best if path is None else least(best, task.priced(path))
    for _ in range(_MAX_ROUNDS if task.objective.vectorised else 0):
        shifted = best if task.must_stop() or not best.times.size else _shifted(slots, best)
        if not task.beats(shifted.value, best.value) or best.value - shifted.value < 1e-9 * abs(best.value):
            break
        best = shifted
    return replace(best, settled=not task.cut_short)


def _shifted(slots: Slots, best: Candidate) -> Candidate:
    """Makes the best shift of a run by one slot; and with it, if that is better still, every other that helps."""
    task, numbers = slots.task, slots.numbers(best.times)
    first, last = np.triu_indices(numbers.size)
    longest = max(_MAX_ELEMENTS // (2 * numbers.size**2), 1)
    first, last = first[last - first < longest], last[last - first < longest]
    runs = (np.arange(numbers.size) >= first[:, None]) & (np.arange(numbers.size) <= last[:, None])
    moves = np.concatenate((runs.astype(np.intp), -runs.astype(np.intp)))
    rows = slots.times((numbers + moves).clip(0, slots.size - 1))
    values = np.where(task.chain.allows(rows), np.nan_to_num(task.values(rows), nan=np.inf), np.inf)
    together, taken = numbers.copy(), np.zeros(numbers.size + 2, dtype=bool)
    for move in np.argsort(values)[: np.count_nonzero(values < best.value)].tolist():
        begin, end = first[move % first.size], last[move % first.size]
        if not taken[begin : end + 3].any():
            taken[begin + 1 : end + 2] = True
            together += moves[move]
    alone = Candidate(rows[values.argmin()], float(values.min()))
    return least(best, alone, task.priced(slots.times(together.clip(0, slots.size - 1))))
