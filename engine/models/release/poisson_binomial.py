"""The mean time to find n faults, from the Poisson-binomial distribution of the number N(t) found by time t.

The mean holding time at exactly k faults found is ∫P(N(t) = k) dt, and the time to find n is the sum of these for
k < n. For equal rates it is 1/((M − k)·λ). Otherwise the probabilities come from the characteristic function, and the
integral from the trapezoid rule in log t, which converges geometrically. Every term is positive, whereas the textbook
sum over subsets alternates and loses all its digits within a few dozen faults.
"""

import math

import numpy as np

from engine.core import Floats

_MAX_EXPONENT = 40.0  # exp(−40) is too small for a float to add to 1
_MIN_EXPOSURE = 1e-6  # Σλ·t at which the integrals begin: hardly any fault is found earlier
_MAX_STEP = 0.2  # in log t
_MIN_PROBABILITY = 1e-12  # less is rounding noise which, multiplied by a late time, would swamp the early holding times


def mean_times_to_find(rates: Floats) -> Floats:
    """The mean time to find 1, 2, … M faults, given their M finding rates in rising order."""
    if rates[0] == rates[-1]:
        return np.cumsum(1 / (rates[0] * np.arange(rates.size, 0, -1)))
    total = float(rates.sum())
    step = min(_MAX_STEP, 1 / math.sqrt(rates.size))  # no log of a finding time has a standard deviation below 1.2/√M
    holding_times = np.zeros(rates.size + 1)
    for time in np.exp(np.arange(math.log(_MIN_EXPOSURE / total), math.log(_MAX_EXPONENT / rates[0]), step)):
        slow_rates = rates[: np.searchsorted(rates, _MAX_EXPONENT / time)]  # the other faults are surely found
        first, probabilities = _probability_mass(-np.expm1(-slow_rates * time))
        first += rates.size - slow_rates.size
        holding_times[first : first + probabilities.size] += step * time * probabilities
    holding_times[0] = 1 / total
    return np.cumsum(holding_times[:-1])


def _probability_mass(chances: Floats) -> tuple[int, Floats]:
    """The first count of successes that is not negligible, and the probabilities of the counts from there on."""
    mean, variance = float(chances.sum()), float(chances @ (1 - chances))
    half_width = 8 * math.sqrt(variance) + 12  # counts further from the mean are negligible
    first = max(0, math.floor(mean - half_width))
    size = min(chances.size, math.ceil(mean + half_width)) - first + 1
    angles = 2 * np.pi * np.fft.rfftfreq(size)
    angles = angles[variance * (1 - np.cos(angles)) < _MAX_EXPONENT]  # this bounds −log|characteristic function|
    characteristic = (1 + np.expm1(-1j * angles)[:, None] * chances).prod(axis=1)
    probabilities = np.roll(np.fft.irfft(characteristic, size), -first)
    return first, np.where(probabilities > _MIN_PROBABILITY, probabilities, 0.0)
