"""The first time at which the probability of some states passes a limit, though it may rise and fall.

The scan's spacing doubles whenever the time does, so it costs one product of matrices for each doubling. That is fine
enough: in a chain of 30 states, any wave that is faster than the spacing has died away by then.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from engine.core import Floats
from engine.numerics.matrix_exponential import MatrixExponential, squared

_POINTS = 64  # in each doubling of the time
_ROUNDING = 1e-13  # relative
_MAX_ITERATIONS = 2_000  # enough to bisect down to the smallest float


def first_excess(chain: MatrixExponential, start: Floats, weights: Floats, limit: float, longest: float) -> float:
    """The time after which the state probabilities, from `start`, first have a product with `weights` above the limit.

    Infinite if they never do, or maybe if that is after `longest`.
    """

    def excess(time: float) -> float:
        return float(start @ chain.at(np.array([time]))[0] @ weights) - limit

    tolerance = _ROUNDING * abs(limit)
    for times, probabilities in _scans(chain, start, longest):
        excesses = probabilities @ weights - limit
        over = int(np.append(excesses > tolerance, True).argmax())
        for place in _near_peaks(excesses[: over + 1], tolerance):
            bounds, width = (float(times[place - 1]), float(times[place + 1])), 1e-8 * float(times[place])
            peak = minimize_scalar(
                lambda time: -excess(time), bounds=bounds, method="bounded", options={"xatol": width}
            )
            if -peak.fun > tolerance:
                times, over = np.array([times[place - 1], peak.x]), 1
                break
        if over < times.size:
            low, high = float(times[max(over - 1, 0)]), float(times[over])
            if excess(low) >= 0 or excess(high) <= 0:  # the limit is within rounding of one end
                return low if excess(low) >= 0 else high
            return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=_MAX_ITERATIONS))
    return math.inf


def _scans(chain: MatrixExponential, start: Floats, longest: float) -> Iterator[tuple[Floats, Floats]]:
    """Times, and the probabilities by [time, state]: over one step, then each doubling, until nothing changes.

    Each scan begins with the last two points of the one before, so that a peak between them shows.
    """
    shares, length = np.arange(_POINTS + 1) / _POINTS, chain.step
    rows = chain.weights(shares[:, None]) @ (start @ chain.powers)  # from 0 to `length`
    matrix = np.einsum("k,kij->ij", chain.weights(1.0), chain.powers)
    yield length * shares, rows
    doubling = np.append(shares[-2], 1 + shares)
    while length < longest:
        rows = np.vstack((rows, rows[1:] @ matrix))
        yield length * doubling, rows[_POINTS - 1 :]
        rows, length, shorter, matrix = rows[::2], 2 * length, matrix, squared(matrix)
        if (np.abs(matrix - shorter) <= _ROUNDING * matrix).all():
            return


def _near_peaks(excesses: Floats, tolerance: float) -> list[int]:
    """The places of local maxima whose curvature could take them above 0 between the points."""
    before, middle, after = excesses[:-2], excesses[1:-1], excesses[2:]
    reach = (2 * middle - before - after) / 2
    is_near = (middle >= np.maximum(before, after)) & (reach > tolerance) & (middle + reach > 0)
    return list((1 + np.flatnonzero(is_near)).tolist())
