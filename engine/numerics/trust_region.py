"""A trust-region method of scoring, for a log-likelihood whose parameters have bounds.

The caller gives the gradient and an estimate of the information, such as the outer product of the scores. BFGS updates
from the last steps correct that estimate, so that few steps are needed whether or not it is a good one. It may be
singular: a parameter that the data do not determine stays about where it was.

Nocedal and Wright, Numerical Optimization (2006), chapters 4 and 6.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Floats
from engine.numerics.newton import check_deadline

_MAX_STEPS = 400  # unless the caller sets fewer
_MEMORY = 16  # steps whose BFGS updates are kept
_MAX_RESTARTS = 2  # without the updates, which can overstate the curvature and so end the search early
_FIRST_RADIUS, _MAX_RADIUS = 1.0, 4.0  # for coordinates such as logarithms, in which 1 is a large change
_MIN_RADIUS = 1e-9  # below this, only rounding decides whether a step gains
_ROUNDING = 1e-14  # of the value, relative to its size
_NEGLIGIBLE_GAIN = 1e-3  # a search that stalls with less than this to gain has still converged
_AT_BOUND = 1e-9
_DAMPING_STEPS = 30  # of Newton's method on the step's length


@dataclass(frozen=True)
class Scored:
    """A log-likelihood at one point."""

    x: Floats
    value: float
    gradient: Floats
    information: Floats  # positive semidefinite

    @classmethod
    def impossible(cls, x: Floats) -> "Scored":
        """The point at which the likelihood is 0."""
        return cls(x, -np.inf, np.zeros(x.size), np.zeros((x.size, x.size)))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


def maximize_within(
    score: Callable[[Floats], Scored],
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    deadline: Deadline,
    max_steps: int = _MAX_STEPS,
) -> tuple[Scored, bool]:
    """The best point reached, and whether less than `tolerance` was left to gain there. Raises `OutOfTime`."""
    check_deadline(deadline)
    at = score(np.clip(start, lower, upper))
    if not at.is_finite:
        return Scored.impossible(at.x), False
    updates: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    radius, restarts = _FIRST_RADIUS, 0
    for _ in range(max_steps):
        check_deadline(deadline)
        curvature = _updated(at.information, updates)
        step = _step(at, curvature, radius, lower, upper)
        enough = tolerance + _ROUNDING * abs(at.value)
        if _gain(at, curvature, step) < enough or radius < _MIN_RADIUS:
            left = _gain(at, at.information, _step(at, at.information, _FIRST_RADIUS, lower, upper))
            if left < 10 * enough or restarts == _MAX_RESTARTS:
                left = min(left, _gain(at, curvature, _step(at, curvature, _FIRST_RADIUS, lower, upper)))
                return at, left < _NEGLIGIBLE_GAIN
            updates.clear()
            radius, restarts = _FIRST_RADIUS, restarts + 1
            continue
        room = np.where(step > 0, upper - at.x, at.x - lower)
        step = step / max(1.0, float(np.max(np.abs(step) / np.maximum(room, _AT_BOUND))))
        x = at.x + step
        trial = score(np.where(x < lower + _AT_BOUND, lower, np.where(x > upper - _AT_BOUND, upper, x)))
        ratio = (trial.value - at.value) / _gain(at, curvature, step) if trial.is_finite else -np.inf
        length = float(np.linalg.norm(step))
        if not ratio > 0.1:
            radius = length / 3
        elif ratio > 0.6:
            radius = min(max(radius, 2 * length), _MAX_RADIUS)
        if ratio > -3:  # a far worse point says little about the curvature here
            updates.append((step, at.gradient - trial.gradient))
        if ratio > 0:
            at = trial
    return at, False


def _gain(at: Scored, curvature: Floats, step: Floats) -> float:
    return float(step @ (at.gradient - curvature @ step / 2))


def _updated(information: Floats, updates: Iterable[tuple[Floats, Floats]]) -> Floats:
    """The information after BFGS updates, with Powell's damping where the likelihood was not concave."""
    curvature = information
    for step, change in updates:
        expected = curvature @ step
        was, seen = float(step @ expected), float(step @ change)
        if seen < 0.2 * was:
            change = expected + (change - expected) * (0.8 * was / (was - seen))
            seen = 0.2 * was
        if seen > 1e-8 * np.sqrt((step @ step) * (change @ change)):
            curvature = curvature + change[:, None] * (change / seen)
            if was > 1e-12 * seen:
                curvature -= expected[:, None] * (expected / was)
    return curvature


def _step(at: Scored, curvature: Floats, radius: float, lower: Floats, upper: Floats) -> Floats:
    """The best step of the quadratic model within the radius, in the coordinates that no bound holds."""
    at_lower, at_upper = at.x <= lower + _AT_BOUND, at.x >= upper - _AT_BOUND
    held = (at_lower & (at.gradient <= 0)) | (at_upper & (at.gradient >= 0)) | (at_lower & at_upper)
    while True:
        step, free = np.zeros(at.x.size), ~held
        if free.any():
            step[free] = _damped_step(at.gradient[free], curvature[free][:, free], radius)
        if not (outward := (at_lower & (step < 0)) | (at_upper & (step > 0))).any():
            return step
        held |= outward


def _damped_step(gradient: Floats, curvature: Floats, radius: float) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    slopes = gradient @ vectors
    values = np.maximum(values, 1e-15 * (1 + abs(values[-1])))
    damping = max(0.0, float(np.max(np.abs(slopes) / radius - values)))
    for _ in range(_DAMPING_STEPS):
        parts = slopes / (values + damping)
        length = float(np.sqrt(parts @ parts))
        if length < 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(parts @ (parts / (values + damping)))
    step: Floats = vectors @ parts
    return step
