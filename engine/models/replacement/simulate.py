"""Replacement cycles drawn one by one."""

import math
from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.models.replacement.interval_sums import ATOM_NUDGE
from engine.models.replacement.problem import Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate
from engine.numerics.renewal_reward import average_cycles, few_failures

_HEAVY_TAIL = "The cycle's variance is infinite: these averages settle slowly, and their standard errors are too small."


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    is_neglected = problem.hidden and policy == Policy()
    is_cut_short = policy.age is not None or (problem.hidden and problem.specificity < 1)
    tail_index = math.inf if is_cut_short else problem.lifetime.tail_index
    endless = failures = 0

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        nonlocal endless, failures
        lives = problem.lifetime.sample(generator, count)
        failures += int((lives < (policy.age or math.inf)).sum())
        if is_neglected:
            lasts = np.isinf(lives).astype(float)
            return _cycles(problem.costs.downtime * (1 - lasts), np.ones(count), lasts)
        cycles = _hidden(problem, policy, lives, generator) if problem.hidden else _evident(problem, policy, lives)
        ends = np.isfinite(cycles["expected_cycle"])
        endless += count - int(ends.sum())
        return {name: np.where(ends, values, 1.0) for name, values in cycles.items()}

    found = average_cycles(draw, "expected_cycle", ("cost_rate", "availability"), runs, seed, deadline).estimate(
        Metrics
    )
    if endless:  # the long run belongs to the first unit that never fails
        checking = problem.costs.inspection / policy.interval if policy.interval else 0.0
        return replace(found, metrics=Metrics(checking, None, 1.0), standard_errors=Metrics(0.0, None, 0.0))
    if is_neglected or tail_index <= 1:
        metrics, errors = (replace(side, expected_cycle=None) for side in (found.metrics, found.standard_errors))
        found = replace(found, metrics=metrics, standard_errors=errors)
    heavy_tail = (_HEAVY_TAIL,) if tail_index <= 2 and not is_neglected else ()
    return replace(found, warnings=found.warnings + heavy_tail + few_failures(failures))


def _evident(problem: Problem, policy: Policy, lives: Floats) -> dict[str, Floats]:
    age = policy.age or math.inf
    lengths = np.minimum(lives, age)
    return _cycles(np.where(lives < age, problem.costs.unplanned, problem.costs.planned or 0.0), lengths, lengths)


def _hidden(problem: Problem, policy: Policy, lives: Floats, generator: np.random.Generator) -> dict[str, Floats]:
    costs, interval, last = problem.costs, policy.interval or policy.age or math.inf, policy.intervals_per_age
    positive = np.maximum(np.ceil(lives / (interval * ATOM_NUDGE)), 1)
    if problem.specificity < 1:
        first_alarm = 1 + np.floor(generator.standard_exponential(lives.size) / -np.log(problem.specificity))
        positive = np.minimum(positive, first_alarm)
    is_planned = positive >= last
    lengths = np.minimum(positive, last) * interval
    worked = np.minimum(lives, lengths)
    replacing = np.where(is_planned, costs.planned or 0.0, costs.unplanned)
    inspections = np.where(is_planned, last - 1, positive)
    return _cycles(replacing + costs.inspection * inspections + costs.downtime * (lengths - worked), lengths, worked)


def _cycles(costs: Floats, lengths: Floats, worked: Floats) -> dict[str, Floats]:
    return {"cost_rate": costs, "expected_cycle": lengths, "availability": worked}
