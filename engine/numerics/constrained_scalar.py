"""The minimum of a function of one number, under one constraint, with neither function convex.

A scan finds the feasible stretches. Their ends are found by Brent's method, and always on the feasible side. Each local
minimum of the loss is refined, and so is each of the excess, which may hide a stretch that the scan stepped over.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from engine.core import Deadline, Floats

_ROOT_TOLERANCE = 1e-11  # relative, in x
_MINIMUM_TOLERANCE = 1e-7  # relative, in x: the loss is then within rounding of its minimum
_MAX_REFINED = 4  # local minima of each function, the lowest first
_HUGE = 1e300  # stands for infinity, on which Brent's methods would make NaN

Measure = Callable[[float], tuple[float, float]]
"""The loss at x, and the excess over the constraint, which is 0 or less where that is met."""


@dataclass(frozen=True)
class Point:
    x: float
    loss: float
    excess: float

    @property
    def is_feasible(self) -> bool:
        return self.excess <= 0

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasible points by their loss, and after them the others by their excess."""
        return max(self.excess, 0.0), self.loss


def constrained_minimum(
    measure: Measure,
    grid: Floats,
    deadline: Deadline,
    *,
    scanned: tuple[Floats, Floats] | None = None,
    whole: bool = False,
) -> Point:
    """The best x within a rising grid, by `Point.rank`. The point returned is one that `measure` gave.

    `scanned` holds the losses and excesses on the grid, if the caller has a faster way to them. With `whole`, x is a
    whole number. Once the deadline has passed, nothing more is refined.
    """
    return _Search(measure, deadline, whole).run(grid, scanned)


class _Search:
    def __init__(self, measure: Measure, deadline: Deadline, whole: bool) -> None:
        self._measure, self._deadline, self._whole = measure, deadline, whole
        self._measured: dict[float, Point] = {}

    def at(self, x: float) -> Point:
        x = float(round(x) if self._whole else x)
        if x not in self._measured:
            self._measured[x] = _point(x, *self._measure(x))
        return self._measured[x]

    def run(self, grid: Floats, scanned: tuple[Floats, Floats] | None) -> Point:
        if scanned is None:
            xs = grid.tolist()
            points = [self.at(x) for index, x in enumerate(xs) if not index or not self._deadline.expired]
        else:
            points = list(map(_point, grid.tolist(), scanned[0].tolist(), scanned[1].tolist()))
            self.at(min(points, key=lambda point: point.rank).x)
        for low, middle, high in _local_minima(points, lambda point: point.excess):
            if not middle.is_feasible:
                points.append(self._minimum(low, high, lambda point: point.excess))
        points.sort(key=lambda point: point.x)
        best = min(points, key=lambda point: point.rank)
        for low, middle, high in _local_minima(points, lambda point: point.loss):
            if low.is_feasible or middle.is_feasible or high.is_feasible:
                points.append(self._minimum(low, high, lambda point: point.loss))
        points.sort(key=lambda point: point.x)
        for low, high in pairwise(points):
            if low.is_feasible != high.is_feasible and min(low.loss, high.loss) <= best.loss:
                self._boundary(low.x, high.x)
        return min(self._measured.values(), key=lambda point: point.rank)

    def _minimum(self, low: Point, high: Point, of: Callable[[Point], float]) -> Point:
        if self._deadline.expired or low.x == high.x:
            return self.at(low.x)
        width = high.x - low.x
        tolerance = 0.4 if self._whole else _MINIMUM_TOLERANCE * min(max(abs(low.x), abs(high.x)), 10 * width)
        found = minimize_scalar(
            lambda x: of(self.at(x)), bounds=(low.x, high.x), method="bounded", options={"xatol": tolerance}
        )
        near = [found.x + step for step in ((-1, 0, 1) if self._whole else (0,))]
        return min((self.at(min(max(x, low.x), high.x)) for x in near), key=of)

    def _boundary(self, low: float, high: float) -> None:
        """Measures points on both sides of where the constraint starts to hold, as near to it as need be."""
        if self._deadline.expired or self.at(low).is_feasible == self.at(high).is_feasible:
            return
        if not self._whole:
            with suppress(RuntimeError):  # bisection takes over
                brentq(self._signed_excess, low, high, xtol=1e-300, rtol=_ROOT_TOLERANCE, maxiter=60)
            inside = sorted(x for x in self._measured if low <= x <= high)
            crossings = (each for each in pairwise(inside) if len({self.at(x).is_feasible for x in each}) == 2)
            low, high = next(crossings)
        for _ in range(200):
            if high - low <= (1 if self._whole else 4 * _ROOT_TOLERANCE * max(abs(low), abs(high))):
                return
            middle = self.at((low + high) / 2)
            low, high = (middle.x, high) if middle.is_feasible == self.at(low).is_feasible else (low, middle.x)

    def _signed_excess(self, x: float) -> float:
        """Never 0: a metric that takes whole values is at its limit over a whole stretch."""
        return self.at(x).excess or -1e-300


def _point(x: float, loss: float, excess: float) -> Point:
    return Point(x, *(_HUGE if math.isnan(each) else min(max(each, -_HUGE), _HUGE) for each in (loss, excess)))


def _local_minima(points: list[Point], of: Callable[[Point], float]) -> Iterator[tuple[Point, Point, Point]]:
    """The lowest few that lie strictly within the points, each between its neighbours."""
    values = np.array([of(point) for point in points])
    inner, before, after = values[1:-1], values[:-2], values[2:]
    is_dip = (inner <= np.minimum(before, after)) & (inner < np.maximum(before, after) - 1e-13 * np.abs(inner))
    places = 1 + np.flatnonzero(is_dip)
    lowest = places[np.argsort(values[places], kind="stable")][:_MAX_REFINED].tolist()
    return iter([(points[place - 1], points[place], points[place + 1]) for place in lowest])
