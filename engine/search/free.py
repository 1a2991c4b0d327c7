"""The best schedule of any form: seeds from shortest paths, refined, then inspections added, dropped and moved."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.grids import resampled
from engine.search.newton import refine
from engine.search.paths import shortest_path
from engine.search.state import Candidate, SearchState, best_of


def seeds(state: SearchState) -> list[Floats]:
    """Schedules to start from: at least one, each within the limits, the likeliest first."""
    count, objective, breadth = state.count, state.objective, state.breadth
    if count == 0 or not state.limits.counts:
        return [np.empty(0)]
    if count is None:
        path = _path_of_any_count(state)
    else:
        sketched = min(count, breadth.path_count)
        size = min(breadth.nodes_per_inspection * sketched + breadth.spare_nodes, tuning.MAX_FIXED_COUNT_GRID)
        path = _path(state, size, sketched)
    found = [] if path is None else [_made_feasible(state, path)]
    if count is not None and count > breadth.path_count:
        if (useful := _path_of_any_count(state)) is not None:  # inspections that do not pay do least harm at the end
            wasted = np.full(max(count - useful.size, 0), state.limits.last_high)
            found.append(_made_feasible(state, np.concatenate((useful, wasted))))
        rows = np.array([*found, *_extensions(state, path, count)])
        found = list(rows[np.argsort(state.estimates(rows))[: tuning.KEPT_EXTENSIONS if _tries_several(state) else 1]])
    return found or [_made_feasible(state, objective.grid(max(count or 0, 3)))]


def _tries_several(state: SearchState) -> bool:
    """Whether second starts are both worth having and cheap."""
    return state.objective.multimodal and not state.objective.expensive


def _extensions(state: SearchState, sketch: Floats | None, count: int) -> Iterator[Floats]:
    """Schedules of `count` times that reach further out than a shorter sketch, towards the window's ends."""
    yield _made_feasible(state, state.objective.grid(count + 2)[1:-1])
    if sketch is not None:
        edges = np.concatenate(([state.window.start], sketch, [state.window.end]))
        for before, after in product(tuning.EXTENSIONS_BEFORE, tuning.EXTENSIONS_AFTER):
            places = np.linspace(1 - before, sketch.size + after, count)
            yield state.limits.project(np.interp(places, np.arange(edges.size), edges))


def _path(state: SearchState, size: int, count: int | None) -> Floats | None:
    return shortest_path(state, *state.tabulated(size), count, state.breadth.path_passes)


def _path_of_any_count(state: SearchState) -> Floats | None:
    size = state.breadth.first_grid
    max_size = size if state.objective.expensive else state.breadth.max_grid
    path = _path(state, size, None)
    while path is not None and tuning.MIN_NODES_PER_INSPECTION * path.size > size and size < max_size:
        size = min(max(tuning.REGRID_NODES_PER_INSPECTION * path.size, 2 * size), max_size)
        path = _path(state, size, None)
    return path


def _made_feasible(state: SearchState, times: Floats) -> Floats:
    """Times of the same shape within the limits, from a grid that may be too coarse for them."""
    limits, counts = state.limits, state.limits.counts
    if not times.size:
        return times
    places = np.arange(times.size, dtype=float)
    if times.size > 1 and state.count != times.size:
        gaps = np.diff(times)
        needed = np.maximum(gaps / limits.max_gap, np.minimum(gaps / limits.min_gap, 1) if limits.min_gap else 1)
        places = np.append(0, np.cumsum(needed))
    count = state.count or min(max(round(places[-1]) + 1, counts[0]), counts[-1])
    return limits.project(times if count == times.size else np.interp(np.linspace(0, places[-1], count), places, times))


def best_free(state: SearchState, starts: Sequence[Floats], incumbent: Candidate | None = None) -> Candidate:
    """The best schedule found from these starts, and no worse than `incumbent`."""
    best = refine(state, starts[0])
    for times in starts[1:]:
        if not np.array_equal(times, starts[0]):
            best = best_of(best, refine(state, times, best.value))
    if incumbent is not None and (incumbent.value < best.value or _tries_several(state)):
        best = best_of(best, refine(state, incumbent.times, best.value), incumbent)
    best = _local_search(state, best)
    if incumbent is not None and incumbent.value < best.value - tuning.SAME_VALUE * abs(best.value):
        best = incumbent  # dropping inspections that gain little has added up to a loss
    if state.count is None and state.limits.may_be_empty:
        nothing = state.evaluate(np.empty(0))
        return best if state.beats(best.value, nothing.value) else nothing
    return best


def _local_search(state: SearchState, best: Candidate) -> Candidate:
    """Adds, drops and moves inspections until none of that helps."""
    rounds, signs, multimodal = 0, (1, -1), state.objective.multimodal
    while state.count != 0 and (state.count is None or multimodal) and not state.must_stop():
        rounds += 1
        state.deadline.report(rounds, rounds + 2)
        nearby: list[tuple[int, Candidate]] = []
        found = None
        for sign in signs:
            neighbours = _neighbours(state, best, sign, np.inf if multimodal else best.value)
            nearby += [(sign, each) for each in neighbours[: state.budget.kept_candidates]]
            if state.count is None and neighbours and _is_better(state, neighbours[0], best):
                found, signs = _by_doubling(state, best, neighbours[0]), (sign, -sign)
                break
        if found is None and multimodal:
            found = _redistributed(state, best, nearby)
        if found is None:
            break
        best = found
    return best


def _is_better(state: SearchState, candidate: Candidate, incumbent: Candidate) -> bool:
    """Each added inspection must gain more than noise could."""
    margin = state.budget.min_gain_per_inspection * abs(incumbent.value)
    return candidate.value + margin * (candidate.times.size - incumbent.times.size + 0.5) < incumbent.value


def _redistributed(state: SearchState, best: Candidate, nearby: list[tuple[int, Candidate]]) -> Candidate | None:
    """A better schedule of the same count, shared differently among the clusters, if one is found."""
    if state.objective.expensive and len(_clusters(state, best.times)) < 2:
        return None
    for sign, halfway in nearby:
        for candidate in _neighbours(state, halfway, -sign, best.value)[:1]:
            if _is_better(state, candidate, best):
                return candidate
    return None


def _by_doubling(state: SearchState, before: Candidate, best: Candidate) -> Candidate:
    """Carries on changing the count the same way, by twice as much each time, while that helps."""
    change = best.times.size - before.times.size
    while (best.times.size > tuning.DOUBLING_FROM or abs(change) > 1) and not state.must_stop():
        change *= 2
        count = min(max(best.times.size + change, state.limits.counts[0]), state.limits.counts[-1])
        if count == best.times.size:
            break
        candidate = refine(state, resampled(best.times, count), best.value)
        if not _is_better(state, candidate, best):
            break
        best = candidate
    return best


def _clusters(state: SearchState, times: Floats) -> list[tuple[int, int]]:
    """Runs of inspections, separated by a wide gap or a kink, between which Newton's method cannot carry one."""
    if not state.objective.multimodal or times.size < 2:
        return [(0, times.size)] if times.size else []
    gaps = np.diff(times)
    beside = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0))
    prominence = np.nan_to_num(gaps / beside) - 1
    prominence[[0, -1]] -= 1  # gaps widen towards the ends of a single cluster too
    if state.objective.kinks.size:
        prominence += np.isin(times[:-1], state.objective.kinks) & (gaps > 0)
    breaks = np.argsort(-prominence, kind="stable")[: tuning.MAX_CLUSTERS - 1]
    return list(pairwise([0, *sorted((breaks[prominence[breaks] > tuning.MIN_PROMINENCE] + 1).tolist()), times.size]))


def _neighbours(state: SearchState, centre: Candidate, sign: int, to_beat: float) -> list[Candidate]:
    """Refined schedules of one inspection more or fewer, the best first."""
    if not state.limits.allows_count(centre.times.size + sign) or state.must_stop():
        return []
    starts = [state.limits.project(times) for times in _neighbour_starts(state, centre.times, sign)]
    if state.objective.expensive and len(starts) > 2:
        starts = [starts[index] for index in np.argsort(state.values(np.array(starts)))[:2]]
    found: list[Candidate] = []
    for index, times in enumerate(starts):
        if state.must_stop():
            break
        if not any(np.array_equal(times, earlier) for earlier in starts[:index]):
            candidate = refine(state, times, min(to_beat, found[1].value) if len(found) > 1 else to_beat)
            if all(abs(candidate.value - other.value) > tuning.SAME_VALUE * abs(other.value) for other in found):
                found = sorted([*found, candidate], key=lambda each: each.value)
    return found


def _neighbour_starts(state: SearchState, times: Floats, sign: int) -> Iterator[Floats]:
    """Each cluster respaced with one inspection more or fewer, and the best single insertion or deletion."""
    limits = state.limits
    for first, end in _clusters(state, times):
        yield np.concatenate((times[:first], resampled(times[first:end], end - first + sign), times[end:]))
        if sign > 0 and state.objective.expensive:
            gap = float(np.diff(times, prepend=state.window.start).min())
            for delay in {max(share * gap, limits.min_gap) for share in tuning.FOLLOW_UP_DELAYS}:
                yield np.sort(np.append(times, times[end - 1] + delay))
    is_limited = limits.min_gap > 0 or limits.max_gap < state.window.end - state.window.start
    if times.size and not (state.objective.multimodal or is_limited):
        return
    if sign > 0:
        places = np.concatenate((state.tabulated(tuning.TRIAL_PLACES)[0], times[-1:] + limits.max_gap))
        places = places.clip(limits.first_low, limits.last_high)
        rows = np.sort(np.column_stack((np.tile(times, (places.size, 1)), places)), axis=1)
    elif times.size > 1:
        dropped = np.linspace(0, times.size - 1, min(times.size, tuning.TRIAL_PLACES)).round().astype(np.intp)
        rows = np.array([np.delete(times, index) for index in np.unique(dropped)])
    else:
        return
    rows = np.array([limits.project(row) for row in rows]) if is_limited else rows
    yield rows[state.estimates(rows).argmin()]
