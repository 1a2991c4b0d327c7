"""Monte Carlo over single lives, as a check on the formulas."""

import math

import numpy as np

from engine.core import Deadline, Floats, Schedule
from engine.distributions.posterior import draw_onsets
from engine.models.hidden_failure.evaluate import fallible_times
from engine.models.hidden_failure.problem import Metrics, Problem
from engine.numerics.monte_carlo import Estimate, average


def simulate(problem: Problem, schedule: Schedule, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The mean metrics of `runs` lives, with their standard errors."""
    times, costs, start = fallible_times(problem, schedule), problem.costs, problem.start
    last, gap = times[-1] if times.size else start, schedule.then_every or math.nan
    visits = np.append(times, problem.horizon)

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        failures = np.empty(0)
        while failures.size < count:
            more = draw_onsets(problem.history, problem.lifetime, problem.miss, generator, count)
            failures = np.append(failures, more)[:count]
        passed = np.searchsorted(times, failures).astype(float)  # inspections of a sound unit
        if problem.horizon == math.inf:
            passed += np.maximum(np.ceil((failures - last) / gap) - 1, 0)
        tries = np.ceil(generator.standard_exponential(count) / -np.log1p(-problem.sensitivity)).clip(1)
        inspections = passed + tries if problem.horizon == math.inf else np.minimum(passed + tries, visits.size)
        found = visits[np.minimum(inspections, visits.size).astype(np.intp) - 1]
        if problem.horizon == math.inf:
            found = np.where(inspections > times.size, last + (inspections - times.size) * gap, found)
        downtime = np.maximum(found - np.maximum(failures, start), 0.0)
        alarms = generator.binomial(passed.clip(max=1e18).astype(np.int64), 1 - problem.specificity).astype(float)
        return {
            "expected_cost": costs.inspection * inspections + costs.downtime * downtime + costs.false_alarm * alarms,
            "expected_inspections": inspections,
            "expected_downtime": downtime,
            "expected_false_alarms": alarms,
        }

    return average(draw, runs, seed, deadline).estimate(Metrics)
