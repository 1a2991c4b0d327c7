"""Monte Carlo of replacement cycles."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.replacement.problem import ATOM_MARGIN, Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate
from engine.numerics.renewal_reward import average_cycles, few_failures

_HEAVY_TAIL = "The cycle's variance is infinite: these averages settle slowly, and their standard errors are too small."


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The long-run averages over `runs` cycles, with their standard errors."""
    does_nothing = problem.hidden and policy == Policy()
    has_light_tail = policy.age is not None or (problem.hidden and problem.specificity < 1)
    tail_index = math.inf if has_light_tail else problem.lifetime.tail_index
    infinite_cycles = failures = 0

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        nonlocal infinite_cycles, failures
        lives = problem.lifetime.sample(generator, count)
        failures += int((lives < (policy.age or math.inf)).sum())
        if does_nothing:
            lasts = np.isinf(lives).astype(float)
            return _cycles(problem.costs.downtime * (1 - lasts), np.ones(count), lasts)
        cycles = _hidden(problem, policy, lives, generator) if problem.hidden else _evident(problem, policy, lives)
        ends = np.isfinite(cycles["expected_cycle"])
        infinite_cycles += count - int(ends.sum())
        return {name: np.where(ends, values, 1.0) for name, values in cycles.items()}

    averages = average_cycles(draw, "expected_cycle", ("cost_rate", "availability"), runs, seed, deadline)
    found = averages.estimate(Metrics)
    if infinite_cycles:  # the long run belongs to the first unit that never fails
        cost_rate = problem.costs.inspection / policy.interval if policy.interval else 0.0
        return replace(found, metrics=Metrics(cost_rate, None, 1.0), standard_errors=Metrics(0.0, None, 0.0))
    if does_nothing or tail_index <= 1:
        metrics, errors = (replace(side, expected_cycle=None) for side in (found.metrics, found.standard_errors))
        found = replace(found, metrics=metrics, standard_errors=errors)
    heavy_tail = (_HEAVY_TAIL,) if tail_index <= 2 and not does_nothing else ()
    return replace(found, warnings=found.warnings + heavy_tail + few_failures(failures))


def _evident(problem: Problem, policy: Policy, lives: Floats) -> dict[str, Floats]:
    age = policy.age or math.inf
    lengths = np.minimum(lives, age)
    return _cycles(np.where(lives < age, problem.costs.unplanned, problem.costs.planned or 0.0), lengths, lengths)


def _hidden(problem: Problem, policy: Policy, lives: Floats, generator: np.random.Generator) -> dict[str, Floats]:
    costs, interval, last = problem.costs, policy.visit_interval, policy.intervals_per_age
    positive = np.maximum(np.ceil(lives / (interval * ATOM_MARGIN)), 1)
    if problem.specificity < 1:
        first_alarm = 1 + np.floor(generator.standard_exponential(lives.size) / -np.log(problem.specificity))
        positive = np.minimum(positive, first_alarm)
    is_planned = positive >= last
    lengths = np.minimum(positive, last) * interval
    uptimes = np.minimum(lives, lengths)
    replacing = np.where(is_planned, costs.planned or 0.0, costs.unplanned)
    inspections = np.where(is_planned, last - 1, positive)
    return _cycles(replacing + costs.inspection * inspections + costs.downtime * (lengths - uptimes), lengths, uptimes)


def _cycles(costs: Floats, lengths: Floats, uptimes: Floats) -> dict[str, Floats]:
    return {"cost_rate": costs, "expected_cycle": lengths, "availability": uptimes}
