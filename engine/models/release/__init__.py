"""When to stop testing software, if a fault that shows itself can still be missed.

Fault i shows itself at rate θ_i and is noticed with chance p each time, so it is found after an exponential time of
rate λ_i = p·θ_i. With c the saving from fixing a fault in test and not in the field, stopping at T gains

    G(T) = c·Σ(1 − exp(−λ_i·T)) − testing·T.

G is concave: the best T is 0 if c·Σλ_i ≤ testing, and otherwise the one root of c·Σλ_i·exp(−λ_i·T) = testing.

The mean time spent with exactly k faults found is ∫P(N(t) = k) dt, and the time to find n is the sum of these for
k < n. For equal rates it is 1/((M − k)·λ). For diverse ones N(t) is Poisson-binomial: its probabilities come from its
characteristic function and the integral from the trapezoid rule in log t, which converges geometrically. Every term
is positive, whereas the textbook sum over subsets alternates and loses all its digits within a few dozen faults.

Koch and Kubat (1983), "Optimal release time of computer software", with imperfect detection added.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.solution import Evaluated, Solution
from engine.numerics.monte_carlo import Estimate, average

_SURELY_FOUND = 40.0  # λ·t beyond which a fault is left with a chance too small for a float to add to 1
_ROUNDING = 1e-12
_DRAWS_PER_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Problem:
    rates: Floats  # one for each fault
    sensitivity: float
    testing: float
    fix_in_test: float
    fix_in_field: float

    @property
    def saving(self) -> float:
        return self.fix_in_field - self.fix_in_test

    @cached_property
    def finding_rates(self) -> Floats:
        return self.sensitivity * np.sort(self.rates)

    @cached_property
    def times_to_find(self) -> list[float]:
        rates = self.finding_rates
        stays = 1 / (rates[0] * np.arange(rates.size, 0, -1)) if rates[0] == rates[-1] else _diverse_stays(rates)
        return list(np.cumsum(stays).tolist())


@dataclass(frozen=True)
class Policy:
    time: float


@dataclass(frozen=True)
class Metrics:
    expected_found: float
    expected_remaining: float
    expected_gain: float
    expected_time_to_find: list[float]


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    exposures = problem.finding_rates * policy.time
    found = float(-np.expm1(-exposures).sum()) + 0.0
    gain = problem.saving * found - problem.testing * policy.time + 0.0  # adding 0 turns −0 into 0
    return Metrics(found, float(np.exp(-exposures).sum()), gain, problem.times_to_find)


def optimize(problem: Problem) -> Solution[Policy, Metrics]:
    best, at_once = Policy(_best_time(problem)), Policy(0.0)
    baselines = {"none": Evaluated(at_once, evaluate(problem, at_once))}
    return Solution(best, evaluate(problem, best), "root of the marginal gain", baselines=baselines)


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """Draws how often each fault shows itself before it is noticed, and how long those showings take."""
    faults = problem.rates.size

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        misses = np.floor(np.log1p(-generator.random((count, faults))) / np.log1p(-problem.sensitivity))
        times = np.sort(generator.standard_gamma(misses + 1) / problem.rates, axis=1)
        found = (times < policy.time).sum(axis=1).astype(float)
        return {
            "expected_found": found,
            "expected_remaining": faults - found,
            "expected_gain": found * problem.saving - problem.testing * policy.time,
            "expected_time_to_find": times,
        }

    return average(draw, runs, seed, deadline, block=max(2, _DRAWS_PER_BLOCK // faults)).estimate(Metrics)


def _best_time(problem: Problem) -> float:
    rates = problem.finding_rates
    if problem.saving <= 0:
        return 0.0
    if problem.testing == 0:
        raise Refusal("/costs/testing", "testing that costs nothing is never worth stopping: give a cost above 0")
    log_returns = np.log(rates) + math.log(problem.saving) - math.log(problem.testing)
    opening = float(logsumexp(log_returns))
    if opening <= _ROUNDING:
        return 0.0
    if rates[0] == rates[-1]:
        return float(opening / rates[0])

    def log_return(log_time: float) -> float:
        return float(logsumexp(log_returns - rates * math.exp(log_time)))

    return math.exp(brentq(log_return, math.log(opening / rates[-1] / 2), math.log(2 * opening / rates[0]), xtol=1e-14))


def _diverse_stays(rates: Floats) -> Floats:
    """The mean time spent with 0, 1, … faults found, for rates in rising order."""
    total = float(rates.sum())
    step = min(0.2, 1 / math.sqrt(rates.size))  # no log of a finding time has a standard deviation below 1.2/√M
    stays = np.zeros(rates.size + 1)
    for time in np.exp(np.arange(math.log(1e-6 / total), math.log(_SURELY_FOUND / rates[0]), step)):
        open_rates = rates[: np.searchsorted(rates, _SURELY_FOUND / time)]
        least, chances = _poisson_binomial(-np.expm1(-open_rates * time))
        least += rates.size - open_rates.size
        stays[least : least + chances.size] += step * time * chances
    stays[0] = 1 / total
    return stays[:-1]


def _poisson_binomial(chances: Floats) -> tuple[int, Floats]:
    """The least count of successes that is not negligible, and the probabilities of counts from there on."""
    mean, variance = float(chances.sum()), float(chances @ (1 - chances))
    reach = 8 * math.sqrt(variance) + 12
    least = max(0, math.floor(mean - reach))
    size = min(chances.size, math.ceil(mean + reach)) - least + 1
    angles = 2 * np.pi * np.fft.rfftfreq(size)
    angles = angles[variance * (1 - np.cos(angles)) < _SURELY_FOUND]  # this bounds −log|characteristic function|
    characteristic = (1 + np.expm1(-1j * angles)[:, None] * chances).prod(axis=1)
    probabilities = np.roll(np.fft.irfft(characteristic, size), -least)
    # Rounding noise, multiplied by a late time, would swamp the short stays of the early counts.
    return least, np.where(probabilities > _ROUNDING, probabilities, 0.0)
