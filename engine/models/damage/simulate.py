"""Replacement cycles drawn period by period."""

from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.damage.problem import MAX_PERIODS, TIE, Metrics, Policy, Problem, too_long
from engine.numerics.monte_carlo import BLOCK, Estimate
from engine.numerics.renewal_reward import average_cycles, few_failures

_DRAWS_PER_BLOCK = 3_000_000  # increments between two checks of the deadline
_GRACE_SECONDS = 3  # to finish the current block when the deadline passes


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The metrics of a policy with their standard errors, from `runs` random cycles."""
    atoms, tie = np.array(problem.increment.atoms), TIE * problem.threshold
    grace = deadline.extended(_GRACE_SECONDS)

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        lengths, failures = np.zeros(count), np.zeros(count)
        units, damage = np.arange(count), np.zeros(count)
        allowance = np.full(count, tie if atoms.size else 0.0)
        for period in range(MAX_PERIODS):
            if grace.expired:
                break
            increments = problem.increment.sample(generator, units.size)
            damage += increments
            if atoms.size:
                # Atoms alone that reach a level are not past it. With any other increment, however small, they are.
                allowance[(allowance > 0) & ~np.isin(increments, atoms)] = -1e-4 * tie
            limit = policy.limits[min(period, len(policy.limits) - 1)]
            failed = damage - allowance > problem.threshold
            alarmed = generator.random(units.size) >= problem.specificity.at(damage + np.abs(allowance))
            running = ~(failed | alarmed | (damage - allowance > limit) | (limit <= 0))
            lengths[units[~running]], failures[units[failed]] = period + 1, 1.0
            units, damage, allowance = units[running], damage[running], allowance[running]
            if not units.size:
                costs = np.where(failures > 0, problem.unplanned, problem.planned)
                return {
                    "cost_rate": costs,
                    "cycle_cost_rate": costs / lengths,
                    "expected_cycle": lengths,
                    "failure_probability": failures,
                }
        raise too_long()

    periods = min(problem.periods_to_reach(problem.threshold), MAX_PERIODS)
    block = min(int(_DRAWS_PER_BLOCK / periods), BLOCK)
    found = average_cycles(draw, "expected_cycle", ("cost_rate",), runs, seed, deadline, block).estimate(Metrics)
    return replace(found, warnings=found.warnings + few_failures(found.metrics.failure_probability * found.runs))
