"""The best periodic schedule: a scan of first times and gaps for each count, then a refinement of the likeliest.

The same search serves a horizon, an endless schedule and the whole days of a plan. An endless schedule has a count of
two, since the objective repeats its last gap. Whole days are steps.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import best_discrete
from engine.search.free import seeds
from engine.search.gaps import STEP_ROUNDING
from engine.search.newton import refine
from engine.search.periodic_family import PeriodicFamily
from engine.search.periodic_refinement import refine_periodic
from engine.search.state import Candidate, SearchState


class _Start(NamedTuple):
    value: float  # an estimate, unless the objective is vectorised
    family: PeriodicFamily
    point: Floats


def periodic_schedules(state: SearchState, anchors: Floats) -> Iterator[Candidate]:
    """The best periodic schedule, and then the others that were tried, by rising value; none if the limits allow none.

    `anchors` are times at which a free schedule would inspect. No inspection and a single one are periodic too, and
    win a tie.
    """
    counts = range(max(state.limits.counts.start, 2), state.limits.counts.stop)
    if state.count is not None:
        counts = range(state.count, state.count + 1) if state.count in counts else range(0)
    found = list(_shortest(state, anchors))
    is_count_implied = state.constraints.until_horizon or state.count is not None
    scans_gaps = state.constraints.step is not None and is_count_implied and not state.window.is_endless
    starts = _scan_gaps(state, counts, anchors) if scans_gaps else []
    if not (state.breadth.is_quick and starts):
        starts += _scan_counts(state, counts, anchors)
    starts.sort(key=lambda start: start.value)
    if state.objective.expensive:
        starts = _ranked_exactly(state, starts, _resolution(state, anchors))
    refined = _refine_likeliest(state, starts)
    found += [_walk_counts(state, refined, counts)] if refined else []
    if not found:
        return
    best = found[0]
    for candidate in found[1:]:
        best = candidate if state.beats(candidate.value, best.value) else best
    yield best
    unrefined = [Candidate(start.family.schedule(start.point), start.value) for start in starts]
    others = {each.times.tobytes(): each for each in (*unrefined, *refined, *found)}
    del others[best.times.tobytes()]
    yield from sorted(others.values(), key=lambda each: each.value)


def _shortest(state: SearchState, anchors: Floats) -> Iterator[Candidate]:
    """The best schedules of no inspection and of one."""
    is_single_plausible = state.count == 1 or anchors.size <= tuning.MAX_COUNT_FOR_SINGLE or state.breadth.is_thorough
    for count in (0, 1) if is_single_plausible else (0,):
        if state.count in (None, count) and state.limits.allows_count(count):
            short = replace(state, count=count)
            if not state.constraints.is_discrete:
                yield refine(short, seeds(short)[0])
            elif found := best_discrete(AllowedTimes.of(short)):
                yield found


def _scan_counts(state: SearchState, counts: range, anchors: Floats) -> list[_Start]:
    """Scans counts upwards, more sparsely as they grow, until they are well past the best."""
    starts: list[_Start] = []
    breadth, expected, (factor, extra) = state.breadth, anchors.size, tuning.SCAN_BEYOND
    count = counts.start if breadth.is_thorough or not counts else min(max(expected // 2, counts.start), counts[-1])
    while count in counts and not (starts and state.must_stop()):
        starts += _scan(PeriodicFamily(state, count), anchors)
        if starts:
            lowest = min(start.value for start in starts)
            best = next(each.family.count for each in starts if each.value <= lowest + tuning.SAME_VALUE * abs(lowest))
            if count > (factor * max(best, expected) + extra if breadth.is_thorough else max(best + 1, expected)):
                break
        following = count + 1 + count // breadth.scan_stride
        count = counts[-1] if count < counts[-1] < following else following
    return starts


def _scan_gaps(state: SearchState, counts: range, anchors: Floats) -> list[_Start]:
    """The best point for each count that a scan of whole gaps implies: on steps, few counts reach the horizon."""
    limits, window, step = state.limits, state.window, state.constraints.step or math.nan
    end = window.end if window.pinned else limits.last_high + step
    span, anchors = end - limits.first_low, state.with_pinned(anchors)
    firsts = np.append(anchors[:2], limits.first_low + span * np.array(tuning.GAP_SCAN_FIRSTS))
    gaps = span / (state.constraints.count or anchors.size or 1) * np.geomspace(*tuning.GAP_SCAN)
    if anchors.size <= tuning.GAP_SCAN_ANCHORS:
        apart = np.diff(anchors)
        firsts, gaps = np.append(firsts, anchors[:1] - apart), np.concatenate((gaps, apart, apart / 2))
    if limits.max_gap - limits.min_gap < tuning.FEW_GAPS * step:
        gaps = np.arange(limits.min_gap, limits.max_gap + step / 2, step)
    starts: list[_Start] = []
    for scans in range(tuning.MAX_GAP_SCANS):
        firsts = np.round((firsts.clip(limits.first_low, limits.first_high) - window.start) / step)
        gaps = np.round(gaps.clip(limits.min_gap, limits.max_gap) / step)
        points = step * np.stack(np.meshgrid(firsts, gaps), axis=-1).reshape(-1, 2) + [window.start, 0]
        implied = np.ceil((end - points[:, 0]) / points[:, 1] - STEP_ROUNDING).clip(state.count or 0, state.count)
        for count in (each for each in np.unique(implied).astype(int).tolist() if each in counts):
            family = PeriodicFamily(state, count)
            if (allowed := family.project(points[implied == count])).size:
                values = family.estimates(allowed)
                starts.append(_Start(float(values.min()), family, allowed[values.argmin()]))
        if not starts:
            break
        first, gap = min(starts, key=lambda start: start.value).point
        if scans and (round(gap / step) not in (gaps.min(), gaps.max()) or gaps.min() == gaps.max()):
            break
        firsts, gaps = first + gap * np.linspace(*tuning.FINE_SCAN_FIRSTS), gap * np.geomspace(*tuning.FINE_GAP_SCAN)
    return starts


def _scan(family: PeriodicFamily, anchors: Floats) -> list[_Start]:
    """The best few points for one count, well apart."""
    state = family.state
    wanted = state.breadth.starts_per_scan
    if state.window.is_endless:
        tried = [_trial_points(state, count, anchors[: tuning.MAX_ANCHORS]) for count in tuning.ENDLESS_SCAN_COUNTS]
        wanted = tuning.ENDLESS_STARTS if state.breadth.is_thorough else wanted
    else:
        tried = [_trial_points(state, family.count, anchors)]
        wanted = tuning.EVALUATED_STARTS if state.objective.expensive and state.count is not None else wanted
    parts = [family.project(each) for each in tried]
    estimates = [family.estimates(each) for index, each in enumerate(parts) if not (index and state.must_stop())]
    points, values = np.concatenate(parts[: len(estimates)]), np.concatenate(estimates)
    found: list[_Start] = []
    resolution = _resolution(state, anchors)
    while len(found) < wanted and values.min(initial=np.inf) < np.inf:
        point = points[values.argmin()]
        found.append(_Start(float(values.min()), family, point))
        ends = (points - point) @ np.array([[1, 1], [0, family.effective_count(point) - 1]])
        separation = max(tuning.START_SEPARATION * point[1], resolution)
        values[np.abs(ends).max(axis=1) <= separation] = np.inf
    return found


def _trial_points(state: SearchState, count: int, anchors: Floats) -> Floats:
    """Rows of (first, gap): schedules from one time of a grid to another, and schedules through two anchors."""
    elements = tuning.SCAN_ELEMENTS / (tuning.WEIGHTY_COUNT if state.window.is_endless else count)
    size = int(np.clip(math.sqrt(elements), *state.breadth.scan_sizes))
    grid = np.unique(np.concatenate((state.objective.grid(size), anchors[:1], anchors[-1:])))
    early, late = np.triu_indices(grid.size)
    firsts, gaps = grid[early], (grid[late] - grid[early]) / (count - 1)
    if state.objective.multimodal and anchors.size > 1:
        generator, tries = np.random.default_rng(count), size * size // 2
        ends = np.sort(generator.choice(anchors, (tries, 2)), axis=1)
        places = np.sort(generator.integers(count, size=(tries, 2)), axis=1)
        through = np.diff(ends)[:, 0] / np.maximum(np.diff(places)[:, 0], 1)
        firsts, gaps = np.append(firsts, ends[:, 0] - places[:, 0] * through), np.append(gaps, through)
    if state.constraints.until_horizon and state.objective.multimodal:  # the horizon falls anywhere in the next gap
        firsts = np.append(firsts, np.tile(grid, size))
        gaps = np.append(gaps, (state.window.end - grid) / (count - np.linspace(0, 1, size)[:, None]))
    return np.column_stack((firsts, gaps))


def _resolution(state: SearchState, anchors: Floats) -> float:
    """A span within which an expensive objective's estimates cannot tell schedules apart."""
    return float(np.ptp(anchors)) / (2 * tuning.EVALUATED_STARTS) if state.objective.expensive and anchors.size else 0.0


def _ranked_exactly(state: SearchState, starts: list[_Start], resolution: float) -> list[_Start]:
    """The likeliest by their true values. Estimates drift with the count, and favour coincident times."""
    best_of_kind: dict[tuple[int, bool], int] = {}
    for index, (_, family, point) in enumerate(starts):
        best_of_kind.setdefault((family.count.bit_length(), point[1] * (family.count - 1) <= resolution), index)
    exact: list[_Start] = []
    for index in sorted({*range(min(tuning.EVALUATED_STARTS, len(starts))), *best_of_kind.values()}):
        _, family, point = starts[index]
        if exact and state.must_stop():
            break
        exact.append(_Start(float(family.values(point[None])[0]), family, point))
    return sorted(exact, key=lambda start: start.value)


def _refine_likeliest(state: SearchState, starts: list[_Start]) -> list[Candidate]:
    refined: list[Candidate] = []
    if state.breadth.is_quick:  # the likeliest of each count
        starts = sorted({each.family.count: each for each in reversed(starts)}.values(), key=lambda each: each.value)
    for estimate, family, point in starts[: min(state.budget.periodic_starts, state.breadth.refined_starts)]:
        is_behind = estimate > starts[0].value + state.budget.periodic_margin * abs(starts[0].value)
        if refined and (state.must_stop() or is_behind):
            break
        if found := refine_periodic(family, point, min((each.value for each in refined), default=math.inf)):
            refined.append(found)
    return refined


def _walk_counts(state: SearchState, refined: list[Candidate], counts: range) -> Candidate:
    """The best schedule, after trying neighbouring counts while they do better. Adds those tried to `refined`."""
    best = min(refined, key=lambda candidate: candidate.value)
    change, failures, tried = 1, 0, set()
    min_gain = max(tuning.MIN_PERIODIC_GAIN, state.objective.noise)
    while failures < 2 and not state.must_stop():
        tried.add(best.times.size)
        count = best.times.size + change
        found = _with_count(PeriodicFamily(state, count), best) if count in counts and count not in tried else None
        tried.add(count)
        refined += [found] if found else []
        if found and found.value < best.value - min_gain * abs(best.value):
            best, failures, change = found, 0, change * (2 if count > tuning.PERIODIC_DOUBLING_FROM else 1)
        elif abs(change) > 1:
            tried, change = set(), change // abs(change)
        else:
            failures, change = failures + 1, -change
    return best


def _with_count(family: PeriodicFamily, best: Candidate) -> Candidate | None:
    """Refined from the same span, or from the same gap with either end added or dropped."""
    first, span = best.times[0], best.times[-1] - best.times[0]
    gap = span / (best.times.size - 1)
    added = gap * (family.count - best.times.size)
    points = family.project(np.array([(first, span / (family.count - 1)), (first, gap), (first - added, gap)]))
    return refine_periodic(family, points[family.estimates(points).argmin()], best.value) if points.size else None
