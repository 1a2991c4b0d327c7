"""Monte Carlo simulation of lives, as a check on the formulas."""

from functools import partial

import numpy as np

from engine.core import Deadline, Floats, Refusal, Schedule
from engine.distributions.posterior import draw_onsets
from engine.models.screening.evaluate import MAX_TESTS
from engine.models.screening.problem import Metrics, Problem
from engine.numerics.monte_carlo import Estimate, average

_MAX_TRIES = 300  # for each life that reaches the start
_MIN_BATCH = 1_000  # draws per try, so that a short run is not refused by chance
_BLOCK = 20_000  # lives at a time, which bounds the memory


def simulate(problem: Problem, schedule: Schedule, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The means of the metrics over `runs` lives, with their standard errors."""
    times = schedule.expand(problem.start, problem.horizon, MAX_TESTS)
    averages = average(partial(_lives, problem, times), runs, seed, deadline, _BLOCK)
    if problem.lead_time_is_finite or not averages.means["detection_probability"]:
        return averages.estimate(Metrics)
    return averages.estimate(lambda expected_lead_time, **others: Metrics(expected_lead_time=None, **others))


def _draw_faults(problem: Problem, generator: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """The ages at onset and at surfacing of subjects who reach the start with nothing found."""
    onsets, surfacings, batch = np.empty(0), np.empty(0), max(count, _MIN_BATCH)
    for _ in range(_MAX_TRIES):
        begun = draw_onsets(problem.history, problem.onset, problem.miss, generator, batch)
        surfaced = begun + problem.sojourn.sample(generator, begun.size)
        unsurfaced = surfaced > problem.start
        onsets, surfacings = np.append(onsets, begun[unsurfaced]), np.append(surfacings, surfaced[unsurfaced])
        if onsets.size >= count:
            return onsets[:count], surfacings[:count]
    detail = f"under 1 in {_MAX_TRIES} reach this age with nothing surfaced, too few to simulate: use evaluate"
    raise Refusal("/start", detail)


def _lives(problem: Problem, times: Floats, generator: np.random.Generator, count: int) -> dict[str, Floats]:
    """Each metric for each of `count` lives."""
    costs, start, rate = problem.costs, problem.start, problem.discount_rate
    onset, surfacing = _draw_faults(problem, generator, count)
    leaving = problem.leaving.sample(generator, count)
    unscreened_end = np.minimum(surfacing, leaving)
    possible, before_onset = np.searchsorted(times, unscreened_end), np.searchsorted(times, onset)
    needed = np.ceil(generator.standard_exponential(count) / -np.log1p(-problem.sensitivity)).clip(1, times.size + 1)
    detected = before_onset + needed <= possible
    inspections = np.minimum(before_onset + needed.astype(np.intp), possible)
    found_at = np.where(detected, np.append(start, times)[inspections], np.inf)
    surfaced = ~detected & (surfacing < leaving) & (surfacing <= problem.horizon)
    begun = np.minimum(np.maximum(onset, start), problem.horizon)
    delay = (np.minimum(np.minimum(found_at, unscreened_end), problem.horizon) - begun).clip(0)

    def discount(ages: Floats) -> Floats:
        return problem.discount(np.minimum(ages, problem.horizon))

    alarms, alarms_pv = np.zeros(count), np.zeros(count)  # their count, and its present value
    while_sound = np.minimum(before_onset, possible)
    for test in range(int(while_sound.max()) if problem.specificity < 1 else 0):
        raised = (generator.random(count) >= problem.specificity) & (test < while_sound)
        alarms += raised
        alarms_pv += raised * discount(times[test])
    cost = costs.inspection * np.append(0, np.cumsum(discount(times)))[inspections] + costs.false_alarm * alarms_pv
    cost += costs.detected * detected * discount(found_at) + costs.surfaced * surfaced * discount(surfacing)
    cost += costs.delay * discount(begun) * (np.expm1(-rate * delay) / -rate if rate else delay)
    return {
        "detection_probability": detected.astype(float),
        "surfaced_probability": surfaced.astype(float),
        "expected_delay": delay,
        "expected_resolved_delay": delay * (detected | surfaced),
        "expected_lead_time": np.where(detected & problem.lead_time_is_finite, unscreened_end - found_at, 0.0),
        "overdiagnosis_probability": (detected & (leaving <= surfacing) & (leaving < np.inf)).astype(float),
        "expected_inspections": inspections.astype(float),
        "expected_false_alarms": alarms,
        "expected_cost": cost,
    }
