"""The metrics of a given replacement age and inspection interval."""

import math

import numpy as np

from engine.models.replacement import weibull
from engine.models.replacement.interval_sums import rates_at_ages, rates_without_age, sum_intervals
from engine.models.replacement.problem import Metrics, Policy, Problem


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    """The long-run averages. An `age` needs a planned cost, and is rounded to a multiple of any `interval`."""
    return _hidden(problem, policy) if problem.hidden else _evident(problem, policy)


def _evident(problem: Problem, policy: Policy) -> Metrics:
    age = math.inf if policy.age is None else policy.age
    if lifetime := weibull.as_increasing_weibull(problem.lifetime):
        failed, cycle = weibull.cdf_and_mean_up_to(lifetime, age)
        survived = 1 - failed
    elif policy.age is None:
        failed, survived, cycle = 1.0, 0.0, problem.panels.mean
    else:
        log_survived = problem.lifetime.log_survival_at(math.nextafter(age, 0))
        failed, survived = -math.expm1(log_survived), math.exp(log_survived)
        cycle = float(problem.panels.mean_up_to(np.array([age]))[0])
    cost = (problem.costs.planned or 0.0) * survived + problem.costs.unplanned * failed
    return Metrics(cost / cycle, cycle if cycle < math.inf else None, 1.0)


def _hidden(problem: Problem, policy: Policy) -> Metrics:
    interval = policy.visit_interval
    if interval == math.inf:
        return Metrics(problem.costs.downtime * (1 - problem.panels.never_fails), None, problem.panels.never_fails)
    sums = sum_intervals(problem, np.array([[interval]]), policy.intervals_per_age)
    if policy.age is None:
        rates, begun = rates_without_age(problem, sums)
    else:
        rates, begun = rates_at_ages(problem, sums)[:, -1], sums.begun[:, -1]
    cycle = interval * float(begun[0])
    availability = max(0.0, 1 - float(sums.downtime[0, -1]) / cycle)
    return Metrics(float(rates[0]), cycle if cycle < math.inf else None, availability)
