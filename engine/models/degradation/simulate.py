"""Monte Carlo with exact increments: one gamma draw from each test to the next, and a gamma bridge to the crossing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS, Schedule
from engine.distributions import Distribution
from engine.models.degradation.problem import Bounds, Costs, Metrics, Problem, Recurrence, list_inspections
from engine.models.degradation.renewal import rough_cycles
from engine.numerics.monte_carlo import Estimate, average

MAX_SHAPE = 1e15  # beyond it, floats cannot tell one jump from the next

_ENTRIES_AT_ONCE = 1_000_000
_INSTANT = 1e-7  # so short a stretch of shape holds the crossing jump and next to nothing else


def simulate(problem: Problem, policy: Schedule, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    if not problem.shape.at(np.array(problem.horizon)) <= MAX_SHAPE:
        raise Refusal("/growth/shape", f"this passes {MAX_SHAPE:g} by the horizon, the limit: check the time unit")
    times = policy.expand(0.0, problem.horizon, MAX_INSPECTIONS)
    recurrence = problem.recurrence
    cycles = rough_cycles(problem.onset, recurrence.period) if recurrence else 0.0

    def draw(generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        lives = _lives(problem, times, problem.horizon, generator, count)
        if recurrence:
            lives |= _bounds(problem, recurrence, policy, lives["cost"], generator)
        return lives

    block = min(50_000, int(_ENTRIES_AT_ONCE / (1 + times.size + 10 * cycles)))
    averages = average(draw, runs, seed, deadline, block)
    metrics, errors = (_metrics(times, side) for side in (averages.means, averages.errors))
    return Estimate(metrics, errors, averages.runs, averages.warnings)


def _lives(
    problem: Problem, times: Floats, end: float, generator: np.random.Generator, count: int
) -> dict[str, NDArray[Any]]:
    onsets = problem.onset.sample(generator, count)
    stops = np.append(times, end)
    found_at, surfaced_by = np.full(count, stops.size), np.full(count, stops.size)  # the stop, if any
    final = np.zeros(count)

    who = np.flatnonzero(onsets <= end)
    thresholds = np.zeros(count)
    thresholds[who] = np.maximum(problem.threshold.sample(generator, who.size), 1e-300)
    stop = np.searchsorted(stops, onsets[who], side="left")
    shape, level = np.zeros(who.size), np.zeros(who.size)
    below, stretch = np.zeros(count), np.zeros(count)  # the level before a crossing, and the shape gained over it
    while who.size:
        gained = np.maximum(problem.shape.at(stops[stop] - onsets[who]) - shape, 0.0)
        below[who], stretch[who] = level, gained
        shape, level = shape + gained, level + generator.gamma(gained, problem.scale)
        final[who] = level
        crossed, is_test = level >= thresholds[who], stop < times.size
        found = ~crossed & is_test & (generator.random(who.size) < problem.chance_to_find(level))
        surfaced_by[who[crossed]], found_at[who[found]] = stop[crossed], stop[found]
        going = ~crossed & ~found & is_test
        who, stop, shape, level = who[going], stop[going] + 1, shape[going], level[going]

    surfaced, detected = surfaced_by < stops.size, found_at < stops.size
    limits = thresholds[surfaced]
    final[surfaced] = (
        _after_jump(below[surfaced], final[surfaced], stretch[surfaced], limits, generator)
        if problem.overshoot
        else limits
    )
    repair = polyval(final, problem.repair)
    order = np.arange(times.size)
    attended = (order <= found_at[:, None]) & (order < surfaced_by[:, None])
    alarmed = (times < onsets[:, None]) & (generator.random((count, times.size)) >= problem.specificity)
    visits, alarms = attended.sum(axis=1), alarmed.sum(axis=1)
    lives = {
        "detected_cost": np.where(detected, repair, 0.0),
        "surfaced_cost": np.where(surfaced, repair, 0.0),
        "inspection_cost": problem.inspection * visits,
        "false_alarm_cost": problem.false_alarm * alarms,
    }
    return lives | {
        "cost": sum(lives.values(), np.zeros(count)),
        "detected": detected,
        "surfaced": surfaced,
        "visits": visits,
        "alarms": alarms,
        "attended": attended,
        "found_at": order == found_at[:, None],
        "alarmed": alarmed,
        "surfaced_by": order == surfaced_by[:, None],
    }


def _after_jump(low: Floats, high: Floats, stretch: Floats, limits: Floats, generator: np.random.Generator) -> Floats:
    """The level on first reaching its limit, given the levels before and after a stretch of shape in which it does."""
    while (wide := np.flatnonzero(stretch > _INSTANT)).size:
        stretch[wide] /= 2
        middle = low[wide] + (high[wide] - low[wide]) * generator.beta(stretch[wide], stretch[wide])
        is_past = middle >= limits[wide]
        high[wide[is_past]], low[wide[~is_past]] = middle[is_past], middle[~is_past]
    return high


def _bounds(
    problem: Problem, recurrence: Recurrence, policy: Schedule, cost: Floats, generator: np.random.Generator
) -> dict[str, Floats]:
    """Each bound is a mean cost times a mean number of cycles, so independent draws of the two are multiplied."""
    within = cost
    if recurrence.period < problem.horizon:
        times = policy.expand(0.0, recurrence.period, MAX_INSPECTIONS)
        within = _lives(problem, times, recurrence.period, generator, cost.size)["cost"]
    bounds = {"period_bound": within * _cycles(problem.onset, recurrence.period, generator, cost.size)}
    until_spared = generator.geometric(problem.spared, cost.size) if problem.spared > 1e-15 else np.inf
    if problem.spared > 0:
        bounds["infinite_horizon_bound"] = cost / problem.spared
    if recurrence.max_repairs is not None:
        bounds["repairs_bound"] = within * np.minimum(until_spared, recurrence.max_repairs)
    return bounds


def _cycles(onset: Distribution, period: float, generator: np.random.Generator, count: int) -> Floats:
    cycles, who, elapsed = np.zeros(count), np.arange(count), np.zeros(count)
    while who.size:
        cycles[who] += 1
        elapsed = elapsed + onset.sample(generator, who.size)
        inside = elapsed < period * (1 - 1e-12)
        who, elapsed = who[inside], elapsed[inside]
    return cycles


def _metrics(times: Floats, found: Mapping[str, Floats]) -> Metrics:
    value = {name: float(mean) for name, mean in found.items() if mean.ndim == 0}
    bounds = None
    if "period_bound" in value:
        bounds = Bounds(value.get("infinite_horizon_bound"), value["period_bound"], value.get("repairs_bound"))
    return Metrics(
        value["cost"],
        Costs(value["detected_cost"], value["surfaced_cost"], value["inspection_cost"], value["false_alarm_cost"]),
        value["detected"],
        value["surfaced"],
        value["visits"],
        value["alarms"],
        list_inspections(times, found["attended"], found["found_at"], found["alarmed"], found["surfaced_by"]),
        bounds,
    )
