"""Newton's method for a log-likelihood of a few parameters, which detects when there is no finite maximum.

Where no finite maximum exists the likelihood levels off: its gradient vanishes, but its curvature vanishes with it and
Newton's step stays long. So a maximum is accepted only where the step is short and the curvature is not negligible.
Log-likelihoods are given per event and in coordinates free of units, which lets the thresholds be constants.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import special

from engine.core import Deadline, Floats

_MAX_STEPS, _MAX_HALVINGS = 100, 30  # Newton steps, and halvings of each in the line search
_MIN_CURVATURE, _MAX_FINAL_STEP = 1e-7, 1e-2  # tell a maximum from a likelihood that only levels off
_TOLERANCE, _LOOSE_TOLERANCE = 1e-12, 1e-7  # of the predicted gain; the second once rounding stops the line search
_MAX_SHAPE_STEP = 2.0  # in x[0], the logarithm of a shape, to which a likelihood is most sensitive
_DIFFERENCE_STEP = 1e-3  # relative to the scale set by the curvature
_ROUNDING = 1e-13  # a smaller second difference, relative to the value, is noise

ValueAndDerivatives = tuple[float, Floats, Floats]  # value, gradient, Hessian


class OutOfTime(Exception):
    """The deadline passed before an estimate was made."""


def check_deadline(deadline: Deadline) -> None:
    """Raises `OutOfTime` once the deadline has passed."""
    if deadline.expired:
        raise OutOfTime("the time limit came first: send fewer records")


class LogLikelihood(Protocol):
    def value(self, x: Floats, /) -> float: ...

    def derivatives(self, x: Floats, /) -> ValueAndDerivatives: ...


@dataclass(frozen=True)
class Maximum:
    x: Floats
    value: float
    covariance: Floats  # the inverse of the curvature: divide it by the number of events


@dataclass(frozen=True)
class NoMaximum:
    value: float  # the highest that the search reached


class FiniteDifferences:
    """Derivatives by central differences. Steps follow the last Hessian's eigenvectors, against ill-conditioning."""

    def __init__(self, value: Callable[[Floats], float], size: int) -> None:
        self.value = value
        self._axes = np.eye(size)

    def derivatives(self, x: Floats) -> ValueAndDerivatives:
        """The value, gradient and Hessian at x; not finite where x is at the boundary of the domain."""
        steps, centre = _DIFFERENCE_STEP * self._axes.T, self.value(x)
        size = max(1.0, abs(centre))
        too_long, met_boundary = np.zeros((2, x.size), dtype=bool)
        for _ in range(12):
            steps = steps / np.where(too_long, 10, 1)[:, None]
            ahead, behind = (np.array([self.value(x + sign * step) for step in steps]) for sign in (1, -1))
            curvatures = ahead + behind - 2 * centre
            too_long = ~(np.abs(curvatures) < 100 * _DIFFERENCE_STEP**2 * size)
            met_boundary |= ~np.isfinite(curvatures)
            if not too_long.any():
                break
        # At the domain's boundary the step shrinks until only rounding is left, which would pass for curvature.
        curvatures[met_boundary & (np.abs(curvatures) < _ROUNDING * size)] = np.nan
        back = np.linalg.inv(steps)
        hessian = np.diag(curvatures)
        for i, j in combinations(range(x.size), 2):
            both = self.value(x + steps[i] + steps[j]) + self.value(x - steps[i] - steps[j]) - 2 * centre
            hessian[i, j] = hessian[j, i] = (both - curvatures[i] - curvatures[j]) / 2
        gradient, hessian = back @ (ahead - behind) / 2, back @ hessian @ back.T
        if np.isfinite(hessian).all():
            curvatures, directions = np.linalg.eigh(hessian)
            self._axes = directions / np.sqrt(np.clip(np.abs(curvatures), 0.25, 1e16))
        return centre, gradient, hessian


def maximize(
    likelihood: LogLikelihood, x: Floats, is_inside: Callable[[Floats], bool], deadline: Deadline
) -> Maximum | NoMaximum:
    """The local maximum reached from `x`, or `NoMaximum` if the search levels off or leaves the region `is_inside`."""
    value = -np.inf
    for _ in range(_MAX_STEPS):
        check_deadline(deadline)
        value, gradient, hessian = likelihood.derivatives(x)
        if not (np.isfinite(value + gradient.sum() + hessian.sum()) and is_inside(x)):
            break
        curvatures, directions = np.linalg.eigh(-hessian)
        covariance = directions / np.maximum(np.abs(curvatures), 1e-12) @ directions.T
        step = covariance @ gradient
        gain, length = float(gradient @ step), float(np.abs(step).max())
        is_near = curvatures[0] > _MIN_CURVATURE and length < _MAX_FINAL_STEP
        if is_near and gain < _TOLERANCE:
            return Maximum(x + step, value + gain / 2, covariance)
        step /= max(1.0, abs(step[0]) / _MAX_SHAPE_STEP, length / (10 + np.abs(x).max()))
        for _ in range(_MAX_HALVINGS):
            if likelihood.value(x + step) > value:
                break
            step /= 2
        else:  # rounding hides any further gain
            return Maximum(x, value, covariance) if is_near and gain < _LOOSE_TOLERANCE else NoMaximum(value)
        x = x + step
    return NoMaximum(value if np.isfinite(value) else -np.inf)


def wald_intervals(
    parameters: Callable[[Floats], Sequence[float]], positive: Sequence[bool], at: Maximum, events: float, level: float
) -> list[tuple[float, float]]:
    """Each parameter's limits at this confidence `level`, by the delta method; on the log scale if `positive`."""

    def scaled(x: Floats) -> Floats:
        values = np.array(parameters(x))
        return np.where(positive, np.log(np.abs(values)), values)

    jacobian = np.array([scaled(at.x + step) - scaled(at.x - step) for step in 1e-5 * np.eye(at.x.size)]).T / 2e-5
    errors = np.sqrt(np.abs(np.diag(jacobian @ at.covariance @ jacobian.T)) / events)
    ends = scaled(at.x) + np.outer([-1, 1], special.ndtri((1 + level) / 2) * errors)
    lows, highs = np.where(positive, np.exp(np.clip(ends, -690, 690)), ends).tolist()
    return list(zip(lows, highs, strict=True))
