"""A repeating schedule, priced exactly and by Monte Carlo."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.models.availability.problem import Season
from engine.numerics.monte_carlo import Estimate, average


@dataclass(frozen=True)
class Policy:
    times: tuple[float, ...]
    cycle: float


@dataclass(frozen=True)
class Metrics:
    availability: float
    inspection_rate: float


def evaluate(season: Season, policy: Policy) -> Metrics:
    if not policy.times or not season.rates.any():
        return Metrics(float(not season.rates.any()), len(policy.times) / policy.cycle)
    times, cycle = np.array(policy.times), round(policy.cycle / season.period) * season.period
    _, uptime = season.span(times, np.append(times[1:], times[0] + cycle))
    return Metrics(min(math.fsum(uptime) / cycle, 1.0), len(times) / policy.cycle)


def simulate(season: Season, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """A run picks a moment of the cycle, and draws the first shock after the inspection before it."""
    rate, calm = len(policy.times) / policy.cycle, not season.rates.any()
    if calm or not policy.times:  # it has no shock, or is down for ever after its first
        return Estimate(Metrics(float(calm), rate), Metrics(0.0, 0.0), runs)
    times = np.array(policy.times)
    gaps, phases = np.diff(times, append=times[0] + policy.cycle), times % season.period
    pieces = season.piece(phases)

    def draw(rng: np.random.Generator, count: int) -> Mapping[str, Floats]:
        gap, lives = rng.choice(len(gaps), count, p=gaps / gaps.sum()), np.empty(count)
        began_in = pieces[gap]
        for piece in np.unique(began_in).tolist():
            here = began_in == piece
            lives[here] = _lives(season, piece, phases[gap[here]], rng)
        return {"availability": np.minimum(lives / gaps[gap], 1.0)}

    estimate = average(draw, runs, seed, deadline).estimate(lambda availability: Metrics(availability, 0.0))
    return replace(estimate, metrics=replace(estimate.metrics, inspection_rate=rate))


def _lives(season: Season, piece: int, phases: Floats, rng: np.random.Generator) -> Floats:
    """Times to the first shock from `phases`, all in `piece`. Shocks are summed from there on, to keep their digits."""
    rates, widths = np.roll(season.rates, -piece - 1), np.roll(season.widths, -piece - 1)
    levels, starts = np.cumsum(np.append(0.0, rates * widths)), np.cumsum(np.append(0.0, widths))
    level, rest = rng.standard_exponential(len(phases)), season.edges[piece + 1] - phases
    beyond = level - rest * season.rates[piece]
    turns, left = np.divmod(np.maximum(beyond, 0.0), levels[-1])
    last = np.searchsorted(levels[:-1], left, side="right") - 1
    later = rest + turns * season.period + starts[last] + (left - levels[last]) / rates[last]
    return np.where(beyond < 0, level / season.rates[piece], np.where(np.isfinite(turns), later, np.inf))
