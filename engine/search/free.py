"""The best schedule of any form: seeds from shortest paths, polished, then inspections added, dropped and moved."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from engine.core.arrays import Floats
from engine.search.newton import polish
from engine.search.paths import shortest_path
from engine.search.state import Candidate, Task, least

_MAX_LAYERS = 40
_LARGEST_GRID = 400
_MAX_CLUSTERS = 8


def seeds(task: Task) -> list[Floats]:
    """At least one, each within the limits, the likeliest first."""
    count, chain, objective = task.count, task.chain, task.objective
    if count == 0 or not chain.counts:
        return [np.empty(0)]
    found: list[Floats | None] = []
    layers = min(count or 0, _MAX_LAYERS if objective.multimodal else _MAX_LAYERS // 2)
    if count is not None:
        size = min(6 * layers + 60, 200) if objective.multimodal else 2 * layers + 16
        found += [_path(_thinned(task, count / layers), each, layers) for each in _sizes(task, size)]
    if count is None or count > layers:
        paths = _paths_of_any_count(task)
        found += paths if count is None else [_padded(task, path, count) for path in paths[:1]]
    fitted = [_legal(task, path) for path in found if path is not None]
    if count is not None and count > layers:
        rows = np.array([*fitted, *_enlargements(task, found[0], count)])
        fitted = list(
            rows[np.argsort(task.estimates(rows))[: 3 if objective.multimodal and not objective.expensive else 1]]
        )
    return fitted or [_legal(task, objective.grid(max(count or 0, 3)))]


def _enlargements(task: Task, sketch: Floats | None, count: int) -> Iterator[Floats]:
    """A longer schedule reaches further out than its sketch, by some part of the way to the window's ends."""
    yield _legal(task, task.objective.grid(count + 2)[1:-1])
    if sketch is not None:
        edges = np.concatenate(([task.window.start], sketch, [task.window.end]))
        for before, after in product((0.4, 0.7, 0.9), (0.0, 0.1, 0.5, 0.9)):
            places = np.linspace(1 - before, sketch.size + after, count)
            yield task.chain.fit(np.interp(places, np.arange(edges.size), edges))


def _sizes(task: Task, size: int) -> tuple[int, ...]:
    return (size, size * 3 // 4 + 1) if task.objective.multimodal and not task.objective.expensive else (size,)


def _path(task: Task, size: int, count: int | None) -> Floats | None:
    return shortest_path(task, *task.tabulated(size), count, passes=3 if task.objective.multimodal else 1)


def _thinned(task: Task, factor: float) -> Task:
    """The limits for a sketch in which one inspection stands for `factor`."""
    chain = task.chain
    if factor == 1:
        return task
    first_high = chain.first_high + (factor - 1) * chain.max_gap / 2
    wider = replace(chain, min_gap=chain.min_gap * factor, max_gap=chain.max_gap * factor, first_high=first_high)
    return replace(task, chain=wider)


def _paths_of_any_count(task: Task) -> list[Floats]:
    objective = task.objective
    size, largest = (120, _LARGEST_GRID) if objective.multimodal else (48, 100)
    path = _path(task, size, None)
    while path is not None and 4 * path.size > size and size < largest and not objective.expensive:
        size = min(max(6 * path.size, 2 * size), largest)
        path = _path(task, size, None)
    paths = [path, *(_path(task, each, None) for each in _sizes(task, size)[1:])]
    return [path for path in paths if path is not None]


def _padded(task: Task, path: Floats, count: int) -> Floats:
    """Inspections that nobody wants do least harm at the very end."""
    return np.concatenate((path, np.full(max(count - path.size, 0), task.chain.last_high)))


def _legal(task: Task, times: Floats) -> Floats:
    """Makes up for a grid too coarse for the gap limits, keeping the shape of the schedule."""
    chain, counts = task.chain, task.chain.counts
    if not times.size:
        return times
    places = np.arange(times.size, dtype=float)
    if times.size > 1 and task.count != times.size:
        gaps = np.diff(times)
        worth = np.maximum(gaps / chain.max_gap, np.minimum(gaps / chain.min_gap, 1) if chain.min_gap else 1)
        places = np.append(0, np.cumsum(worth))
    count = task.count or min(max(round(places[-1]) + 1, counts[0]), counts[-1])
    return chain.fit(times if count == times.size else np.interp(np.linspace(0, places[-1], count), places, times))


def best_free(task: Task, starts: Sequence[Floats], rival: Candidate | None = None) -> Candidate:
    """`rival` is a schedule within the limits that the answer must not lose to."""
    best = polish(task, starts[0])
    for times in starts[1:]:
        if not np.array_equal(times, starts[0]):
            best = least(best, polish(task, times, best.value))
    if rival is not None and (rival.value < best.value or (task.objective.multimodal and not task.objective.expensive)):
        best = least(best, polish(task, rival.times, best.value), rival)
    best = rearranged(task, best)
    if task.count is None and task.chain.may_be_empty:
        nothing = task.priced(np.empty(0))
        return best if task.beats(best.value, nothing.value) else nothing
    return best


def rearranged(task: Task, best: Candidate) -> Candidate:
    """Adds, drops and moves inspections until none of that helps."""
    rounds, signs = 0, (1, -1)
    while task.count != 0 and (task.count is None or task.objective.multimodal) and not task.must_stop():
        rounds += 1
        task.deadline.report(rounds, rounds + 2)
        nearby: list[tuple[int, Candidate]] = []
        found = None
        for sign in signs:
            neighbours = _neighbours(task, best, sign, best.value if not task.objective.multimodal else np.inf)
            nearby += [(sign, each) for each in neighbours[: 1 if task.objective.expensive else 2]]
            if task.count is None and neighbours and _is_better(task, neighbours[0], best):
                found, signs = _gallop(task, best, neighbours[0]), (sign, -sign)
                break
        if found is None and task.objective.multimodal:
            found = _moved(task, best, nearby)
        if found is None:
            break
        best = found
    return best


def _is_better(task: Task, challenger: Candidate, holder: Candidate) -> bool:
    """An inspection must earn its place: with a gain lost in the noise, the shorter schedule is the better."""
    margin = (1e-6 if task.objective.expensive else 1e-10 if task.objective.vectorised else 1e-8) * abs(holder.value)
    return challenger.value + margin * (challenger.times.size - holder.times.size + 0.5) < holder.value


def _moved(task: Task, best: Candidate, nearby: list[tuple[int, Candidate]]) -> Candidate | None:
    """The same count, shared differently among the clusters."""
    if task.objective.expensive and len(_clusters(task, best.times)) < 2:
        return None
    for sign, halfway in nearby:
        for candidate in _neighbours(task, halfway, -sign, best.value)[:1]:
            if _is_better(task, candidate, best):
                return candidate
    if task.objective.expensive or not 0 < best.times.size <= _MAX_LAYERS:
        return None
    grid = _around(task, best.times)
    path = shortest_path(task, grid, task.objective.pair_costs(grid), task.count, passes=3)
    if path is None or np.array_equal(path, best.times):
        return None
    candidate = polish(task, _legal(task, path), best.value)
    return candidate if _is_better(task, candidate, best) else None


def _around(task: Task, times: Floats) -> Floats:
    """A grid that is fine where these times are, with the kinks among them."""
    edges = np.concatenate(([task.window.start], times, [task.window.end]))
    parts = max(140 // times.size, 4)
    kinks = task.objective.kinks
    kinks = kinks[(kinks > task.window.start) & (kinks < task.window.end)]
    cuts = np.interp(np.arange(parts * (edges.size - 1) + 1) / parts, np.arange(edges.size), edges)
    return np.unique(np.concatenate((cuts, kinks[:: kinks.size // 120 + 1])))


def _gallop(task: Task, before: Candidate, best: Candidate) -> Candidate:
    """Carries on changing the count the same way, by ever more, while that helps."""
    change = best.times.size - before.times.size
    while (abs(change) * 8 < best.times.size or abs(change) > 1) and not task.must_stop():
        change *= 2
        count = min(max(best.times.size + change, task.chain.counts[0]), task.chain.counts[-1])
        if count == best.times.size:
            break
        tries = [_resampled(best.times, count), *([best.times[:count]] if change < 0 else [])]
        candidate = least(*(polish(task, times, best.value) for times in tries))
        if not _is_better(task, candidate, best):
            break
        best = candidate
    return best


def _resampled(times: Floats, count: int) -> Floats:
    places = np.linspace(0, times.size - 1, count) if count > 1 else np.full(count, (times.size - 1) / 2)
    return np.interp(places, np.arange(times.size), times)


def _clusters(task: Task, times: Floats) -> list[tuple[int, int]]:
    """Runs of inspections between which a polish cannot carry one: they are parted by a wide gap or a kink."""
    if not task.objective.multimodal or times.size < 2:
        return [(0, times.size)] if times.size else []
    gaps = np.diff(times)
    beside = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0))
    prominence = np.nan_to_num(gaps / beside) - 1
    prominence[[0, -1]] -= 1  # gaps widen towards the ends of a single cluster too
    if task.objective.kinks.size:
        prominence += np.isin(times[:-1], task.objective.kinks) & (gaps > 0)
    breaks = np.argsort(-prominence, kind="stable")[: _MAX_CLUSTERS - 1]
    return list(pairwise([0, *sorted((breaks[prominence[breaks] > 1e-3] + 1).tolist()), times.size]))


def _neighbours(task: Task, centre: Candidate, sign: int, to_beat: float) -> list[Candidate]:
    """Polished schedules of one inspection more or fewer, the best first."""
    if not task.chain.holds(centre.times.size + sign) or task.must_stop():
        return []
    sketches = [task.chain.fit(times) for times in _sketches(task, centre.times, sign)]
    if task.objective.expensive and len(sketches) > 2:
        sketches = [sketches[index] for index in np.argsort(task.values(np.array(sketches)))[:2]]
    found: list[Candidate] = []
    for index, times in enumerate(sketches):
        if task.must_stop():
            break
        if not any(np.array_equal(times, earlier) for earlier in sketches[:index]):
            candidate = polish(task, times, min(to_beat, found[1].value) if len(found) > 1 else to_beat)
            if all(abs(candidate.value - other.value) > 1e-9 * abs(other.value) for other in found):
                found = sorted([*found, candidate], key=lambda each: each.value)
    return found


def _sketches(task: Task, times: Floats, sign: int) -> Iterator[Floats]:
    for first, end in _clusters(task, times):
        yield np.concatenate((times[:first], _resampled(times[first:end], end - first + sign), times[end:]))
        if sign > 0 and task.objective.expensive:  # approximate pair costs may not see the worth of a follow-up test
            lag = float(np.diff(times, prepend=task.window.start).min())
            for pause in {max(share * lag, task.chain.min_gap) for share in (0.2, 1.0)}:
                yield np.sort(np.append(times, times[end - 1] + pause))
    limited = task.chain.min_gap > 0 or task.chain.max_gap < task.window.end - task.window.start
    if times.size and not (task.objective.multimodal or limited):
        return
    if sign > 0:
        places = np.concatenate((task.tabulated(120)[0], times[-1:] + task.chain.max_gap))
        places = places.clip(task.chain.first_low, task.chain.last_high)
        rows = np.sort(np.column_stack((np.tile(times, (places.size, 1)), places)), axis=1)
    elif times.size > 1:
        dropped = np.unique(np.linspace(0, times.size - 1, min(times.size, 120)).round().astype(np.intp))
        rows = np.array([np.delete(times, index) for index in dropped])
    else:
        return
    rows = np.array([task.chain.fit(row) for row in rows]) if limited else rows
    yield rows[task.estimates(rows).argmin()]
