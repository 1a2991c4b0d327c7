"""Monte Carlo of defects, one to a run."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.delay_time.problem import MAX_ONSET_INTERVALS, SAME_AGE, Costs, Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate
from engine.numerics.renewal_reward import average_cycles, few_failures

_HEAVY_TAIL = (
    "The time between renewals has no finite variance: the rates settle slowly, and their errors are too small."
)


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The long-run averages over `runs` defects, with their standard errors."""
    costs, interval, onset = problem.costs or Costs(0.0, 0.0), policy.interval, problem.onset
    inspection_rate = 1 / (interval + problem.inspection_time) if interval else 0.0
    failures = 0

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        nonlocal failures
        arises = _onsets(problem, generator, count) if onset else (interval or 1.0) * (1 - generator.random(count))
        delays = problem.delay.sample(generator, count)
        is_found, ends, inspections = np.zeros(count, dtype=bool), arises + delays, np.zeros(count)
        if interval:
            misses = np.floor(generator.standard_exponential(count) / -np.log1p(-problem.sensitivity))
            first = np.maximum(np.ceil(arises * (1 - SAME_AGE) / interval), 1)
            lags = np.maximum(first * interval - arises, 0) + SAME_AGE * first * interval
            lags = np.where(first > MAX_ONSET_INTERVALS, interval * generator.random(count), lags)
            before_failure = np.maximum(np.ceil((delays - lags) / interval), 0)
            is_found, inspections = misses < before_failure, first - 1 + np.minimum(misses + 1, before_failure)
            ends = np.where(is_found, (first + misses) * interval, ends)
        if onset is None:  # each defect has its share of the running time, and of the inspections and stops in that
            inspections = np.full(count, 1 / (problem.defect_rate * interval) if interval else 0.0)
            ends = 1 / problem.defect_rate + inspections * problem.inspection_time
        fails = ~is_found & np.isfinite(delays)
        failures += int(fails.sum())
        spent = costs.inspection * inspections + costs.repair * is_found + costs.failure * fails
        return {
            "cost_rate": np.zeros(count) if is_endless else spent,
            "failure_rate": np.zeros(count) if is_endless else fails.astype(float),
            "detection_probability": is_found.astype(float),
            "length": np.ones(count) if is_endless else ends,
        }

    tail_index = min(onset.tail_index, math.inf if interval else problem.delay.tail_index) if onset else math.inf
    is_endless = tail_index <= 1  # the long run belongs to a component that is never renewed
    found = average_cycles(draw, "length", ("cost_rate", "failure_rate"), runs, seed, deadline).estimate(
        lambda length, **metrics: Metrics(**metrics, inspection_rate=0.0)
    )
    metrics, errors = replace(found.metrics, inspection_rate=inspection_rate), found.standard_errors
    if problem.costs is None:
        metrics, errors = replace(metrics, cost_rate=None), replace(errors, cost_rate=None)
    elif is_endless:
        metrics = replace(metrics, cost_rate=costs.inspection * inspection_rate)
    heavy_tail = (_HEAVY_TAIL,) if 1 < tail_index <= 2 else ()
    return Estimate(metrics, errors, found.runs, found.warnings + heavy_tail + few_failures(failures))


def _onsets(problem: Problem, generator: np.random.Generator, count: int) -> Floats:
    """Ages at onset, of components that have one."""
    assert problem.onset is not None
    if (risk := -math.expm1(problem.onset.log_survival_at(math.inf))) == 1:
        return problem.onset.sample(generator, count)
    return problem.onset.inverse(-np.log1p(-risk * (1 - generator.random(count))))
