"""Monte Carlo with exact increments: one gamma draw from each test to the next, and a gamma bridge to the crossing."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from engine.core import MAX_INSPECTIONS, Deadline, Floats, Refusal, Schedule
from engine.distributions import Distribution
from engine.models.degradation.problem import Bounds, Costs, Metrics, Problem, Recurrence, list_inspections
from engine.models.degradation.renewal import rough_cycles
from engine.numerics.monte_carlo import BLOCK, Estimate, average

MAX_SHAPE = 1e15  # beyond it, floats cannot tell one jump from the next

_ENTRIES_AT_ONCE = 1_000_000  # array entries in one block: bounds memory
_BRIDGE_TOLERANCE = 1e-7  # so small a gain in shape holds the crossing jump and almost nothing else


def simulate(problem: Problem, policy: Schedule, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The metrics of a schedule with their standard errors, from `runs` random lives."""
    if not problem.shape.at(np.array(problem.horizon)) <= MAX_SHAPE:
        raise Refusal("/growth/shape", f"this passes {MAX_SHAPE:g} by the horizon, the limit: check the time unit")
    times = policy.expand(0.0, problem.horizon, MAX_INSPECTIONS)
    recurrence = problem.recurrence
    cycles = rough_cycles(problem.onset, recurrence.period) if recurrence else 0.0

    def draw(generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        lives = _draw_lives(problem, times, problem.horizon, generator, count)
        if recurrence:
            lives |= _bounds(problem, recurrence, policy, lives["cost"], generator)
        return lives

    block = min(BLOCK, int(_ENTRIES_AT_ONCE / (1 + times.size + 10 * cycles)))
    return average(draw, runs, seed, deadline, block).estimate(partial(_metrics, times))


def _draw_lives(
    problem: Problem, times: Floats, end: float, generator: np.random.Generator, count: int
) -> dict[str, NDArray[Any]]:
    onsets = problem.onset.sample(generator, count)
    epochs = np.append(times, end)
    found_at, surfaced_by = np.full(count, epochs.size), np.full(count, epochs.size)  # the epoch, if any
    final = np.zeros(count)

    active = np.flatnonzero(onsets <= end)
    thresholds = np.zeros(count)
    thresholds[active] = np.maximum(problem.threshold.sample(generator, active.size), 1e-300)
    epoch = np.searchsorted(epochs, onsets[active], side="left")
    shape, level = np.zeros(active.size), np.zeros(active.size)
    below, increase = np.zeros(count), np.zeros(count)  # the level before a crossing, and the shape gained over it
    while active.size:
        gained = np.maximum(problem.shape.at(epochs[epoch] - onsets[active]) - shape, 0.0)
        below[active], increase[active] = level, gained
        shape, level = shape + gained, level + generator.gamma(gained, problem.scale)
        final[active] = level
        crossed, is_test = level >= thresholds[active], epoch < times.size
        found = ~crossed & is_test & (generator.random(active.size) < problem.sensitivity_at(level))
        surfaced_by[active[crossed]], found_at[active[found]] = epoch[crossed], epoch[found]
        going = ~crossed & ~found & is_test
        active, epoch, shape, level = active[going], epoch[going] + 1, shape[going], level[going]

    surfaced, detected = surfaced_by < epochs.size, found_at < epochs.size
    limits = thresholds[surfaced]
    final[surfaced] = (
        _after_jump(below[surfaced], final[surfaced], increase[surfaced], limits, generator)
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


def _after_jump(low: Floats, high: Floats, increase: Floats, limits: Floats, generator: np.random.Generator) -> Floats:
    """The level on first reaching its limit, by bisection between the levels before and after a gain in shape."""
    while (wide := np.flatnonzero(increase > _BRIDGE_TOLERANCE)).size:
        increase[wide] /= 2
        middle = low[wide] + (high[wide] - low[wide]) * generator.beta(increase[wide], increase[wide])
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
        within = _draw_lives(problem, times, recurrence.period, generator, cost.size)["cost"]
    bounds = {"period_bound": within * _cycles(problem.onset, recurrence.period, generator, cost.size)}
    until_no_onset = generator.geometric(problem.no_onset, cost.size) if problem.no_onset > 1e-15 else np.inf
    if problem.no_onset > 0:
        bounds["infinite_horizon_bound"] = cost / problem.no_onset
    if recurrence.max_repairs is not None:
        bounds["repairs_bound"] = within * np.minimum(until_no_onset, recurrence.max_repairs)
    return bounds


def _cycles(onset: Distribution, period: float, generator: np.random.Generator, count: int) -> Floats:
    cycles, active, elapsed = np.zeros(count), np.arange(count), np.zeros(count)
    while active.size:
        cycles[active] += 1
        elapsed = elapsed + onset.sample(generator, active.size)
        inside = elapsed < period * (1 - 1e-12)
        active, elapsed = active[inside], elapsed[inside]
    return cycles


def _metrics(times: Floats, **mean: Any) -> Metrics:
    bounds = None
    if "period_bound" in mean:
        bounds = Bounds(mean.get("infinite_horizon_bound"), mean["period_bound"], mean.get("repairs_bound"))
    costs = Costs(mean["detected_cost"], mean["surfaced_cost"], mean["inspection_cost"], mean["false_alarm_cost"])
    rows = list_inspections(times, mean["attended"], mean["found_at"], mean["alarmed"], mean["surfaced_by"])
    return Metrics(
        mean["cost"], costs, mean["detected"], mean["surfaced"], mean["visits"], mean["alarms"], rows, bounds
    )
