"""Monte Carlo: each run picks a moment of the cycle, and draws the first shock after the inspection before it."""

from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.availability.problem import Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate, average


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The mean availability over `runs` with its standard error, and the exact inspection rate."""
    rate, has_shocks = len(policy.times) / policy.cycle, problem.rates.any()
    if not has_shocks or not policy.times:  # it is always up, or down for ever after its first shock
        return Estimate(Metrics(float(not has_shocks), rate), Metrics(0.0, 0.0), runs)
    times = np.array(policy.times)
    gaps, phases = np.diff(times, append=times[0] + policy.cycle), times % problem.period
    pieces = problem.piece(phases)

    def draw(rng: np.random.Generator, count: int) -> dict[str, Floats]:
        gap, lives = rng.choice(len(gaps), count, p=gaps / gaps.sum()), np.empty(count)
        began_in = pieces[gap]
        for piece in np.unique(began_in).tolist():
            here = began_in == piece
            lives[here] = _times_to_shock(problem, piece, phases[gap[here]], rng)
        return {"availability": np.minimum(lives / gaps[gap], 1.0)}

    estimate = average(draw, runs, seed, deadline).estimate(lambda availability: Metrics(availability, 0.0))
    return replace(estimate, metrics=replace(estimate.metrics, inspection_rate=rate))


def _times_to_shock(problem: Problem, piece: int, phases: Floats, rng: np.random.Generator) -> Floats:
    """A random time to the first shock from each of `phases`. Sums begin at their `piece`, to avoid cancellation."""
    rates, widths = np.roll(problem.rates, -piece - 1), np.roll(problem.widths, -piece - 1)
    levels, starts = np.cumsum(np.append(0.0, rates * widths)), np.cumsum(np.append(0.0, widths))
    level, rest = rng.standard_exponential(len(phases)), problem.edges[piece + 1] - phases
    beyond = level - rest * problem.rates[piece]
    periods, left = np.divmod(np.maximum(beyond, 0.0), levels[-1])
    last = np.searchsorted(levels[:-1], left, side="right") - 1
    later = rest + periods * problem.period + starts[last] + (left - levels[last]) / rates[last]
    return np.where(beyond < 0, level / problem.rates[piece], np.where(np.isfinite(periods), later, np.inf))
