"""The metrics of a given replacement age and inspection interval."""

import math

import numpy as np

from engine.models.replacement import weibull
from engine.models.replacement.age_scan import cycle_costs_and_lengths, failures_and_lengths
from engine.models.replacement.interval_rates import Rates, rates_at_ages, rates_without_age
from engine.models.replacement.interval_sums import run_ends, sum_runs
from engine.models.replacement.problem import Metrics, Policy, Problem


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    """The long-run averages. An `age` is rounded to a multiple of any `interval`.

    Under minimal repair the cost rate may be infinite.
    """
    return _hidden(problem, policy) if problem.hidden else _evident(problem, policy)


def _metrics(
    problem: Problem, cost: float, cycle: float, availability: float, failures: float, inspections: float = 0.0
) -> Metrics:
    return Metrics(
        cost if problem.has_costs else None,
        cycle if cycle < math.inf else None,
        availability,
        failures if failures < math.inf else None,
        inspections,
        cost / problem.discount_rate if problem.discount_rate else None,
    )


def _evident(problem: Problem, policy: Policy) -> Metrics:
    age, plain = (
        math.inf if policy.age is None else policy.age,
        problem.undiscounted if problem.discount_rate else problem,
    )
    if problem.minimal_repair:
        cycle = age
        failure_rate = plain.repairs.final_rate if policy.age is None else _failures_before(plain, age) / age
        cost = (problem.costs.planned or 0.0) / age + (
            problem.costs.unplanned and problem.costs.unplanned * failure_rate
        )
    else:
        failed, survived, cycle = _renewal_cycle(plain, age)
        failure_rate = failed / cycle
        cost = ((problem.costs.planned or 0.0) * survived + problem.costs.unplanned * failed) / cycle
    if problem.discount_rate:
        cost = float(np.divide(*cycle_costs_and_lengths(problem, np.array([age])))[0])
    return _metrics(problem, cost, cycle, 1.0, failure_rate)


def _failures_before(problem: Problem, age: float) -> float:
    return float(failures_and_lengths(problem, np.array([age]))[0][0])


def _renewal_cycle(problem: Problem, age: float) -> tuple[float, float, float]:
    """The chances that a cycle ends in a failure and at `age`, and its mean length."""
    if lifetime := weibull.as_increasing_weibull(problem.lifetime):
        failed, cycle = weibull.cdf_and_mean_up_to(lifetime, age)
        return failed, 1 - failed, cycle
    if age == math.inf:
        return 1.0, 0.0, problem.panels.mean
    log_survived = problem.lifetime.log_survival_at(math.nextafter(age, 0))
    return 0.0 - math.expm1(log_survived), math.exp(log_survived), float(problem.panels.mean_up_to(np.array([age]))[0])


def _hidden(problem: Problem, policy: Policy) -> Metrics:
    if policy.visit_interval == math.inf:
        lasting = problem.panels.never_fails
        failed = float(problem.panels.failed_before(np.array([np.inf]))[0]) if problem.discount_rate else 1 - lasting
        return _metrics(problem, problem.costs.downtime * failed, math.inf, lasting, 0.0)
    costed = _hidden_rates(problem, policy)
    plain = _hidden_rates(problem.undiscounted, policy) if problem.discount_rate else costed
    found = (costed.cost_rate, plain.expected_cycle, plain.availability, plain.failure_rate, plain.inspection_rate)
    return _metrics(problem, *(float(each[0, -1]) for each in found))


def _hidden_rates(problem: Problem, policy: Policy) -> Rates:
    interval = np.array([[policy.visit_interval]])
    sums = sum_runs(problem, interval, run_ends(problem, interval, policy.intervals_per_age), with_failures=True)
    return rates_without_age(problem, sums) if policy.age is None else rates_at_ages(problem, sums)
