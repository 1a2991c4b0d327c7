"""The availability under a given repeating schedule, in closed form."""

import math

import numpy as np

from engine.models.availability.problem import Metrics, Policy, Problem


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    """The long-run share of the time that the system is up, and the inspections per unit time."""
    if not policy.times or not problem.rates.any():  # it is down for ever after its first shock, or has none
        return Metrics(float(not problem.rates.any()), len(policy.times) / policy.cycle)
    times, cycle = np.array(policy.times), round(policy.cycle / problem.period) * problem.period
    _, uptime = problem.shocks_and_uptime(times, np.append(times[1:], times[0] + cycle))
    return Metrics(min(math.fsum(uptime) / cycle, 1.0), len(times) / policy.cycle)
