"""Newton's method for a log-likelihood of a few parameters, which tells a peak from a slope that never ends.

Where no finite maximum exists the likelihood levels off: its gradient vanishes, but its curvature vanishes with it and
Newton's step stays long. So a peak is accepted only where the step is short and the curvature is real. Surfaces are
given per event and in coordinates free of units, which lets the thresholds be constants.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import special

from engine.core.arrays import Floats
from engine.core.deadline import Deadline

MAX_STEPS = 100
_MIN_CURVATURE = 1e-7
_LONGEST_STEP = 2.0
_PROBE = 1e-3
_ROUNDING = 1e-13

Slopes = tuple[float, Floats, Floats]  # value, gradient, Hessian


class NoFit(Exception):
    """Its text says why, as a clause."""


class Surface(Protocol):
    def value(self, x: Floats) -> float: ...

    def slopes(self, x: Floats) -> Slopes: ...


@dataclass(frozen=True)
class Peak:
    x: Floats
    value: float
    covariance: Floats
    """The inverse of the curvature: divide it by the number of events."""


@dataclass(frozen=True)
class Slope:
    """A climb that found no peak, and how high it came."""

    value: float


class Differenced:
    """Slopes by central differences, along axes that follow the last curvature found, so narrow ridges do no harm."""

    def __init__(self, value: Callable[[Floats], float], size: int) -> None:
        self._value = value
        self._axes = np.eye(size)

    def value(self, x: Floats) -> float:
        return self._value(x)

    def slopes(self, x: Floats) -> Slopes:
        steps, centre = _PROBE * self._axes.T, self._value(x)
        size = max(1.0, abs(centre))
        too_long, met_wall = np.zeros((2, x.size), dtype=bool)
        for _ in range(12):
            steps = steps / np.where(too_long, 10, 1)[:, None]
            ahead, behind = (np.array([self._value(x + sign * step) for step in steps]) for sign in (1, -1))
            bends = ahead + behind - 2 * centre
            too_long = ~(np.abs(bends) < 100 * _PROBE**2 * size)
            met_wall |= ~np.isfinite(bends)
            if not too_long.any():
                break
        # Where values end, the probe shrinks until it feels only rounding, which would pass for a peak's curvature.
        bends[met_wall & (np.abs(bends) < _ROUNDING * size)] = np.nan
        back = np.linalg.inv(steps)
        hessian = np.diag(bends)
        for i, j in combinations(range(x.size), 2):
            both = self._value(x + steps[i] + steps[j]) + self._value(x - steps[i] - steps[j]) - 2 * centre
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
        gradient, hessian = back @ (ahead - behind) / 2, back @ hessian @ back.T
        if np.isfinite(hessian).all():
            curvatures, directions = np.linalg.eigh(hessian)
            self._axes = directions / np.sqrt(np.clip(np.abs(curvatures), 0.25, 1e16))
        return centre, gradient, hessian


def climb(surface: Surface, x: Floats, is_inside: Callable[[Floats], bool], deadline: Deadline) -> Peak | Slope:
    """Gives up on leaving the region of sensible values. x[0] moves by at most 2 a step."""
    value = -np.inf
    for _ in range(MAX_STEPS):
        if deadline.expired:
            raise NoFit("the time limit came first: send fewer records")
        value, gradient, hessian = surface.slopes(x)
        if not (np.isfinite(value + gradient.sum() + hessian.sum()) and is_inside(x)):
            break
        curvatures, directions = np.linalg.eigh(-hessian)
        covariance = directions / np.maximum(np.abs(curvatures), 1e-12) @ directions.T
        step = covariance @ gradient
        gain, length = float(gradient @ step), float(np.abs(step).max())
        is_near = curvatures[0] > _MIN_CURVATURE and length < 1e-2
        if is_near and gain < 1e-12:
            return Peak(x + step, value + gain / 2, covariance)
        step /= max(1.0, abs(step[0]) / _LONGEST_STEP, length / (10 + np.abs(x).max()))
        for _ in range(30):
            if surface.value(x + step) > value:
                break
            step /= 2
        else:  # rounding hides any further gain
            return Peak(x, value, covariance) if is_near and gain < 1e-7 else Slope(value)
        x = x + step
    return Slope(value if np.isfinite(value) else -np.inf)


def wald_intervals(
    parameters: Callable[[Floats], Sequence[float]],
    positive: Sequence[bool],
    peak: Peak,
    events: float,
    confidence: float,
) -> list[tuple[float, float]]:
    """By the delta method, on the log scale for the parameters that are `positive`."""

    def scaled(x: Floats) -> Floats:
        values = np.array(parameters(x))
        return np.where(positive, np.log(np.abs(values)), values)

    jacobian = np.array([scaled(peak.x + step) - scaled(peak.x - step) for step in 1e-5 * np.eye(peak.x.size)]).T / 2e-5
    spread = np.sqrt(np.abs(np.diag(jacobian @ peak.covariance @ jacobian.T)) / events)
    ends = scaled(peak.x) + np.outer([-1, 1], special.ndtri((1 + confidence) / 2) * spread)
    lows, highs = np.where(positive, np.exp(np.clip(ends, -690, 690)), ends).tolist()
    return list(zip(lows, highs, strict=True))
