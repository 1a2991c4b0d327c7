"""Starting schedules on both sides of the target, from shortest paths for a range of multipliers."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.free import seeds
from engine.search.grids import resampled
from engine.search.state import SearchState
from engine.search.targets.problem import ConstrainedProblem

_TYPICAL_COUNT = 8  # of the schedule whose values give the first multiplier


@dataclass(frozen=True)
class Seed:
    times: Floats
    loss: float
    excess: float
    multiplier: float


def seeds_around_target(state: SearchState, problem: ConstrainedProblem) -> tuple[list[Seed], float]:
    """Schedules within the limits that are nearest to the target, any that meet it first; and a multiplier."""
    return seeds_near(state, problem, _first_multiplier(state, problem), lambda weighted: seeds(weighted)[0])


def seeds_near(
    state: SearchState, problem: ConstrainedProblem, first: float, path: Callable[[SearchState], Floats]
) -> tuple[list[Seed], float]:
    """The same from a `first` multiplier, with the `path` that minimises each Lagrangian."""
    found: list[Seed] = []

    def solve(multiplier: float) -> Seed:
        times = path(state.minimising(problem.lagrangian(multiplier)))
        known = next((each for each in found if np.array_equal(each.times, times)), None)
        measured = (known.loss, known.excess) if known else problem.measure(state, times)
        found.append(Seed(times, *measured, multiplier))
        return found[-1]

    latest, factor = solve(first), 1.0
    for _ in range(tuning.MAX_BRACKETING_STEPS):
        if all(_nearest(found)) or state.must_stop():
            break
        if latest.excess > 0 and _fills_its_grid(state, latest):
            found += _denser(state, problem, latest)
            break
        factor *= tuning.MULTIPLIER_FACTOR
        latest = solve(latest.multiplier * (factor if latest.excess > 0 else 1 / factor))
    for _ in range(tuning.MAX_CHORD_STEPS):
        inside, outside = _nearest(found)
        if not (inside and outside) or state.must_stop() or _fills_its_grid(state, inside[0]):
            break
        is_adjacent = state.count is None and abs(inside[0].times.size - outside[0].times.size) <= 1
        if is_adjacent and not state.objective.multimodal:
            break
        if not outside[0].excess > solve(_between(inside[0], outside[0])).excess > inside[0].excess:
            break
    inside, outside = _nearest(found)
    kept = tuning.KEPT_SEEDS if state.objective.multimodal and not state.objective.expensive else 1
    multiplier = _between(inside[0], outside[0]) if inside and outside else (inside or outside)[0].multiplier
    return inside[:kept] + outside[:kept], multiplier


def _first_multiplier(state: SearchState, problem: ConstrainedProblem) -> float:
    """One under which the loss and the metric weigh about the same."""
    typical = state.objective.grid((state.count or _TYPICAL_COUNT) + 2)[1:-1]
    loss, excess = problem.measure(state, typical)
    ratio = abs(loss) / max(abs(excess + problem.bound), problem.scale)
    return ratio if 0 < ratio < math.inf else 1 / problem.scale


def _fills_its_grid(state: SearchState, seed: Seed) -> bool:
    """Whether a shortest path would need a finer grid to hold more inspections."""
    size = state.objective.table_size if state.objective.expensive else state.breadth.max_grid
    is_open = state.count is None and not state.constraints.is_discrete
    return is_open and tuning.SATURATED_GRID * seed.times.size > size


def _denser(state: SearchState, problem: ConstrainedProblem, start: Seed) -> list[Seed]:
    """The same shape with more inspections: doubled until it meets the target, and then bisected. Each has the
    multiplier under which it is as good as the one before."""
    found, inside, outside, most = [], None, start, state.limits.counts[-1]
    while not state.must_stop():
        low, high = outside.times.size, most if inside is None else inside.times.size
        if high - low <= (0 if inside is None else max(1, low // 16)):
            break
        times = state.limits.project(
            resampled(start.times, min(2 * low, most) if inside is None else (low + high) // 2)
        )
        loss, excess = problem.measure(state, times)
        if not excess < outside.excess:
            break
        slope = (loss - outside.loss) / (outside.excess - excess)
        found.append(seed := Seed(times, loss, excess, slope if slope > 0 else outside.multiplier))
        if inside is None and not problem.parts.vectorised and outside.excess - excess < tuning.SETTLED_SHARE * excess:
            break
        inside, outside = (seed, outside) if excess <= 0 else (inside, seed)
    return found


def _nearest(found: list[Seed]) -> tuple[list[Seed], list[Seed]]:
    """The distinct seeds that meet the target, and those that miss it, each by their distance from it."""
    distinct = sorted({each.times.tobytes(): each for each in found}.values(), key=lambda each: abs(each.excess))
    return [each for each in distinct if each.excess <= 0], [each for each in distinct if each.excess > 0]


def _between(inside: Seed, outside: Seed) -> float:
    """The multiplier under which the two are equally good, or else the geometric mean of theirs."""
    slope = (inside.loss - outside.loss) / (outside.excess - inside.excess)
    is_between = outside.multiplier / 2 < slope < 2 * inside.multiplier
    return slope if is_between else math.sqrt(inside.multiplier * outside.multiplier)
