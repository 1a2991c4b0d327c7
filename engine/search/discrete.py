"""The best schedule when inspections may fall only on some times: steps, or a list such as the open days.

A shortest path runs through all the allowed times if they are few, and otherwise through a band around the continuous
optimum. Local search then shifts runs of inspections, and adds, drops or moves one, until none of that helps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from engine.core import Floats, Ints
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.free import best_free, seeds
from engine.search.grids import resampled
from engine.search.paths import shortest_path
from engine.search.state import Candidate, SearchState, best_of, nan_as_worst
from engine.search.table import PairTable

_Moves = Callable[[AllowedTimes, Ints], Iterator[Ints]]


def best_discrete(
    allowed: AllowedTimes, near: Floats | None = None, incumbent: Candidate | None = None, tolerance: float = 0.0
) -> Candidate | None:
    """The best schedule on the allowed times, and no worse than `incumbent`; None if none meets the limits.

    `near` is the continuous optimum, if it is known. A schedule within a relative `tolerance` of that ends the search.
    """
    state = allowed.state
    found = [] if incumbent is None else [incumbent]
    if not state.count and state.limits.may_be_empty:
        found.append(state.evaluate(np.empty(0)))
    if state.count == 0 or not state.limits.counts or not allowed.size:
        return best_of(*found) if found else None
    is_small = fits_a_path(state, allowed.size)
    rounded: list[Candidate] = []
    if not is_small or state.objective.expensive or tolerance:
        if near is None:
            relaxed = replace(state, limits=replace(state.limits, min_gap=max(state.limits.min_gap, allowed.step)))
            near = best_free(relaxed, seeds(relaxed)).times
        if not tolerance:
            rounded = _rounded(allowed, near)
        elif nearby := best_nearby(allowed, near):
            is_close = nearby.value - state.evaluate(near).value <= tolerance * abs(nearby.value)
            if allowed.size > tuning.FEW_ALLOWED_TIMES and (is_close or near.size > tuning.MANY_INSPECTIONS):
                return best_of(nearby, *found)
            rounded = [nearby]
    found += [*(path_through(allowed, np.arange(allowed.size)) if is_small else ()), *rounded]
    found.sort(key=lambda candidate: (candidate.value, candidate.times.size))
    improved = [_local_search(allowed, each, (shifts, exchanges)) for each in found[: state.budget.kept_candidates]]
    return best_of(*improved) if improved else None


def best_nearby(allowed: AllowedTimes, near: Floats) -> Candidate | None:
    """The best schedule on the allowed times around `near`; None if the limits allow none there."""
    if not (found := _rounded(allowed, near)):
        return None
    return _local_search(allowed, best_of(*found), (shifts,) if allowed.state.objective.vectorised else ())


def fits_a_path(state: SearchState, nodes: int) -> bool:
    return nodes <= state.budget.max_path_nodes and (state.count or 1) * nodes**3 <= tuning.MAX_PATH_WORK


def path_through(allowed: AllowedTimes, indices: Ints) -> list[Candidate]:
    """The shortest path through these allowed times, if there is one."""
    state, times = allowed.state, allowed.times(indices)
    grid = np.unique(np.concatenate(([state.window.start], times, [state.window.end])))
    costs, passes = state.objective.pair_costs(grid), tuning.MULTIMODAL.path_passes
    path = shortest_path(state, grid, costs, state.count, passes, np.searchsorted(grid, times))
    return [] if path is None else [state.evaluate(path)]


def _rounded(allowed: AllowedTimes, near: Floats) -> list[Candidate]:
    """The allowed times nearest to `near`, and the shortest path through a band around both."""
    state, snapped = allowed.state, allowed.snap(near)
    for count in (near.size + sign * change for change in tuning.COUNT_CHANGES for sign in (1, -1)):
        if snapped is None and state.count is None and near.size and count > 0:
            snapped = allowed.snap(resampled(near, count))
    found = [] if snapped is None else [state.evaluate(snapped)]
    centres = allowed.indices(near if snapped is None else np.concatenate((near, snapped)))
    is_coarse = near.size > 1 and np.median(np.diff(allowed.indices(near))) < tuning.COARSE_GAP
    radii: tuple[int, ...] = tuning.COARSE_RADII if is_coarse and not state.objective.expensive else (1,)
    if allowed.listed is not None:
        radii = tuning.LISTED_RADII if near.size <= tuning.MULTIMODAL.path_count else (1,)
    for radius in radii:
        indices = np.unique((centres[:, None] + np.arange(-radius, radius + 1)).clip(0, allowed.size - 1))
        if indices.size and fits_a_path(state, indices.size):
            return found + path_through(allowed, indices)
    return found


def _local_search(allowed: AllowedTimes, best: Candidate, kinds: Sequence[_Moves]) -> Candidate:
    """Makes the best move of the first kind that helps, until none does."""
    state = allowed.state
    while not state.must_stop():
        before = best
        for moves in kinds:
            for indices in moves(allowed, allowed.indices(before.times)):
                best = best_of(best, _best_move(state, allowed.feasible(indices), before))
            if state.beats(best.value, before.value, tuning.MIN_MOVE_GAIN):
                break
        else:
            return before
    return best


def _best_move(state: SearchState, rows: Floats, current: Candidate) -> Candidate:
    """The best of these schedules, or of several of their changes to `current` made together."""
    if not rows.size:
        return Candidate(np.empty(0), math.inf)
    if state.objective.vectorised or len(rows) <= tuning.EVALUATED_AT_ONCE // 2:
        values = nan_as_worst(state.values(rows))
    else:
        rows, values = _first_to_gain(state, _ranked(state, rows), current)
    gains = np.count_nonzero(values < current.value)
    if gains > 1 and rows.shape[1] == current.times.size:
        rows = _combined(current.times, rows[np.argsort(values)[:gains]])
        values = nan_as_worst(state.values(rows))
    return Candidate(rows[values.argmin()], float(values.min()))


def _ranked(state: SearchState, rows: Floats) -> Floats:
    """The rows that are worth evaluating, the likeliest first. Exact pair costs leave only a few."""
    grid = np.unique(np.concatenate(([state.window.start], rows.ravel(), [state.window.end])))
    if grid.size > tuning.MAX_RANKING_GRID or state.objective.expensive:
        return rows[np.argsort(state.estimates(rows))[: tuning.MAX_EVALUATED_MOVES]]
    values = PairTable(grid, state.objective.pair_costs(grid)).values(state.with_pinned(rows))
    return rows[np.argsort(values)[: state.budget.kept_candidates]]


def _first_to_gain(state: SearchState, ranked: Floats, current: Candidate) -> tuple[Floats, Floats]:
    """The leading rows and their values, up to the first few that beat `current`."""
    values = np.empty(0)
    while values.size < len(ranked):
        more = state.values(ranked[values.size : values.size + tuning.EVALUATED_AT_ONCE])
        values = np.append(values, nan_as_worst(more))
        is_enough = values.size * ranked.shape[1] > tuning.MAX_EVALUATED_TIMES
        if values.min() < current.value or is_enough or state.must_stop():
            break
    return ranked[: values.size], values


def _combined(current: Floats, improvements: Floats) -> Floats:
    """The best move, then that and the next best that does not touch it, and so on."""
    touched, rows = np.zeros(current.size + 2, dtype=bool), [current]
    for row in improvements:
        changed = np.flatnonzero(row != current)
        if changed.size and not touched[changed[0] : changed[-1] + 3].any():
            touched[changed[0] + 1 : changed[-1] + 2] = True
            rows.append(np.where(row != current, row, rows[-1]))
    return np.array(rows[1:])


def shifts(allowed: AllowedTimes, indices: Ints, max_elements: int = tuning.MAX_MOVE_ELEMENTS) -> Iterator[Ints]:
    """Each run of inspections, moved to the next allowed times on either side."""
    count = indices.size
    if not count:
        return
    first, last = np.triu_indices(count)
    if first.size * count > max_elements:
        kept = (first == last) | (first == 0) | (last == count - 1)
        first, last = first[kept], last[kept]
    runs = (np.arange(count) >= first[:, None]) & (np.arange(count) <= last[:, None])
    yield np.concatenate((indices + runs, indices - runs))


def exchanges(allowed: AllowedTimes, indices: Ints, max_elements: int = tuning.MAX_MOVE_ELEMENTS) -> Iterator[Ints]:
    """One inspection added, dropped, or moved anywhere."""
    state, count = allowed.state, indices.size
    is_few = allowed.size <= tuning.TRIAL_PLACES
    places = np.arange(allowed.size) if is_few else allowed.indices(state.objective.grid(tuning.TRIAL_PLACES // 2))
    places = np.setdiff1d(places, indices)
    fewer = np.broadcast_to(indices, (count, count))[~np.eye(count, dtype=bool)].reshape(count, max(count - 1, 0))

    def with_one_more(rows: Ints) -> Ints:
        return np.sort(np.column_stack((np.repeat(rows, places.size, axis=0), np.tile(places, len(rows)))), axis=1)

    if state.count is None and count < state.limits.max_count:
        yield with_one_more(indices[None])
    if state.count is None and count > 1:
        yield fewer
    if 0 < count * count * places.size <= max_elements:
        yield with_one_more(fewer)
