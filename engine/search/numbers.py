"""The best numbers of a policy under one constraint, for a model of which only `evaluate` is known.

Whole numbers with few combinations are enumerated. One number is scanned over its whole range, and refined. Several are
scanned one at a time and all in proportion, and then moved together by SLSQP, which finds only a local optimum.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from engine.core import Deadline, Floats
from engine.numerics.constrained_scalar import constrained_minimum

_MAX_ENUMERATED = 5_000  # combinations of whole numbers
_EVEN_POINTS = 65  # of a scan, spread evenly between the bounds
_MAX_ROUNDS = 8  # of scans and SLSQP; a round that gains nothing ends the search sooner
_MIN_GAIN = 1e-9  # relative, of a round
_UNUSABLE = 1e30  # stands for infinity in SLSQP
# The multiples of a number that a scan tries: closely spaced within a factor of 256, and then ever more widely.
_OCTAVES = np.concatenate((np.arange(0, 8, 0.25), 8 * 1.25 ** np.arange(16)))
_MULTIPLES = 2.0 ** np.union1d(-_OCTAVES, _OCTAVES)

Measure = Callable[[Floats], tuple[float, float]]
"""The loss of these numbers, and their excess over the constraint. Both are infinite for numbers that are no policy."""


@dataclass(frozen=True)
class Range:
    """The values that one number may take, ends included."""

    low: float
    high: float
    whole: bool = False

    def nearest(self, values: Floats) -> Floats:
        return np.clip(np.round(values) if self.whole else values, self.low, self.high)


@dataclass(frozen=True, eq=False)
class BestNumbers:
    values: Floats  # the least loss within the constraint, or else the least excess
    method: str
    is_global: bool  # every part of the ranges was searched


def best_numbers(measure: Measure, start: Floats, ranges: Sequence[Range], deadline: Deadline) -> BestNumbers:
    """The best of the numbers measured. `start` runs over the ranges, and sets the scale of each."""
    search = _Search(measure, start, ranges, deadline)
    if all(each.whole for each in ranges) and math.prod(e.high - e.low + 1 for e in ranges) <= _MAX_ENUMERATED:
        method, is_global = "enumeration", True
        steps = search.enumerate
    elif len(ranges) == 1:
        method, is_global = "scan, refined by Brent's method", True
        steps = search.scan_each
    else:
        method, is_global = "scans, refined by SLSQP", False
        steps = search.descend
    with suppress(TimeoutError):
        steps()
    return BestNumbers(search.best, method, is_global and not deadline.expired)


class _Search:
    """Keeps the best of all the numbers measured. Once the deadline has passed, measuring raises `TimeoutError`."""

    def __init__(self, measure: Measure, start: Floats, ranges: Sequence[Range], deadline: Deadline) -> None:
        self._measure, self._ranges, self._deadline = measure, ranges, deadline
        self._low, self._high = np.array([(each.low, each.high) for each in ranges], dtype=float).reshape(-1, 2).T
        self._whole = np.array([each.whole for each in ranges], dtype=bool)
        loss, excess = measure(start)
        self.best, self._rank = start, (max(excess, 0.0), loss)
        self._loss_scale, self._excess_scale = (abs(x) if 0 < abs(x) < math.inf else 1.0 for x in (loss, excess))

    def at(self, values: Floats) -> tuple[float, float]:
        if self._deadline.expired:
            raise TimeoutError
        values = np.clip(np.where(self._whole, np.round(values), values), self._low, self._high)
        loss, excess = self._measure(values)
        if (rank := (max(excess, 0.0), loss)) < self._rank:
            self.best, self._rank = values, rank
        return loss, excess

    def enumerate(self) -> None:
        for values in product(*(np.arange(each.low, each.high + 1) for each in self._ranges)):
            self.at(np.array(values))

    def scan_each(self) -> None:
        for index, allowed in enumerate(self._ranges):
            others, is_moved = self.best, np.arange(self.best.size) == index
            multiples = (abs(others[index]) or 1.0) * _MULTIPLES
            even = np.linspace(allowed.low, allowed.high, _EVEN_POINTS)
            grid = np.unique(allowed.nearest(np.concatenate((-multiples, [0.0], multiples, even))))
            self._along(np.where(is_moved, 0.0, others), 1.0 * is_moved, grid, allowed.whole)

    def descend(self) -> None:
        for _ in range(_MAX_ROUNDS):
            excess, loss = self._rank
            self._along(np.zeros(self.best.size), self.best, _MULTIPLES)
            self.scan_each()
            self._move_together()
            if self._rank >= ((excess * (1 - _MIN_GAIN), loss) if excess else (0.0, loss - _MIN_GAIN * abs(loss))):
                return

    def _along(self, origin: Floats, direction: Floats, grid: Floats, whole: bool = False) -> None:
        constrained_minimum(lambda x: self.at(origin + x * direction), grid, self._deadline, whole=whole)

    def _move_together(self) -> None:
        """SLSQP over the numbers that are not whole. It may end outside the constraint, so the way there is scanned."""
        start, free = self.best, ~self._whole
        if not free.any():
            return
        scales, measured = np.where(start == 0, 1.0, np.abs(start))[free], {}

        def placed(scaled: Floats) -> Floats:
            values = start.copy()
            values[free] = scaled * scales
            return values

        def outcome(scaled: Floats) -> Floats:
            if (key := scaled.tobytes()) not in measured:
                relative = np.divide(self.at(placed(scaled)), (self._loss_scale, self._excess_scale))
                measured[key] = np.nan_to_num(relative, nan=_UNUSABLE).clip(-_UNUSABLE, _UNUSABLE)
            return np.asarray(measured[key])

        def loss(scaled: Floats) -> float:
            return float(outcome(scaled)[0])

        found = minimize(
            loss,
            start[free] / scales,
            method="SLSQP",
            bounds=Bounds(self._low[free] / scales, self._high[free] / scales),
            constraints=NonlinearConstraint(lambda scaled: outcome(scaled)[1], -np.inf, -_MIN_GAIN),
            tol=1e-12,
        )
        if np.isfinite(found.x).all():
            self._along(start, placed(found.x) - start, np.array([0.0, 1.0]))
