"""Piecewise polynomials that may jump, fitted by splitting panels until the last Chebyshev coefficients are small."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from engine.core import SAME_TIME, Deadline, Flags, Floats, Ints

DEGREE = 8
MIN_RELATIVE_WIDTH = 100 * SAME_TIME  # a panel this narrow, relative to its position, is not split
_MAX_PANELS = 100_000  # bounds the memory
_GROWTH = 16.0  # from one geometric edge to the next
_SLOW_DECAY = 0.1  # over two Chebyshev coefficients: a sign of a singularity
_LARGE_ERROR = 200  # times the tolerance: such a panel is split in three
# Where to split a panel, by its error (small, large) and where that lies (throughout, lower end, upper end).
_SPLITS = np.array([[(0.5, 0.5), (0.25, 0.25), (0.75, 0.75)], [(1 / 3, 2 / 3), (1 / 16, 0.25), (0.75, 15 / 16)]])

_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_TO_INTEGRALS = polynomial.polyvander(_NODES, DEGREE + 1) @ polynomial.polyint(_TO_POWERS, lbnd=-1) / 2
_IS_LAST = np.arange(DEGREE + 1) == DEGREE

# Takes times and, for each, whether the left limit is meant. Returns the values, with a row for each function.
JumpFunction = Callable[[Floats, Flags], Floats]


@dataclass(frozen=True)
class Piecewise:
    """A piecewise polynomial: continuous from the right, 0 before the first edge and constant after the last."""

    edges: Floats
    coefficients: Floats  # a row for each power of x, which runs from −1 to 1 across a panel; a column for each panel

    @classmethod
    def interpolate(cls, edges: Floats, values: Floats) -> "Piecewise":
        """The polynomials through `values`, which run over panels, then Chebyshev nodes."""
        coefficients = _TO_POWERS @ (values - values[:, :1]).T
        coefficients[0] += values[:, 0]
        return cls(edges, coefficients)

    @classmethod
    def step(cls, time: float, end: float, height: float) -> "Piecewise":
        """A jump to `height` at `time`, as one panel up to `end`."""
        return cls.interpolate(np.array([time, end]), np.full((1, DEGREE + 1), height))

    @classmethod
    def total(cls, edges: Floats, *terms: "Piecewise") -> "Piecewise":
        """The sum of `terms`, on a mesh that includes their edges."""
        return cls.interpolate(edges, np.sum([term.values_on(edges) for term in terms], axis=0))

    def at(self, t: Floats, before: Flags | bool = False) -> Floats:
        """The value at each time, or its left limit where `before`."""
        return self._evaluate(self._panel(just_before(t, before)), t)

    def values_on(self, edges: Floats) -> Floats:
        """The values by panel and node of a mesh that includes this one's edges, up to rounding."""
        return self._evaluate(self._panel((edges[:-1] + edges[1:]) / 2), _nodes(edges[:-1], edges[1:]).T).T

    def jumps(self) -> Floats:
        """The jump at each edge but the last."""
        ends = self.coefficients.sum(axis=0)
        starts = ends - 2 * self.coefficients[1::2].sum(axis=0)
        return np.asarray(starts - np.concatenate(([0.0], ends[:-1])))

    def _panel(self, t: Floats) -> Ints:
        return np.searchsorted(self.edges[:-1], t, side="right") - 1

    def _evaluate(self, panel: Ints, t: Floats) -> Floats:
        index = np.maximum(panel, 0)
        lower = self.edges[index]
        x = np.clip(2 * (t - lower) / (self.edges[index + 1] - lower) - 1, -1.0, 1.0)
        return horner(self.coefficients.take(index, axis=1), x) * (panel >= 0)


def horner(coefficients: Floats, x: Floats) -> Floats:
    """Σ coefficients[k]·x^k, elementwise."""
    total: Floats = coefficients[-1] * x
    for row in coefficients[-2:0:-1]:
        total += row
        total *= x
    total += coefficients[0]
    return total


def _nodes(lower: Floats, upper: Floats) -> Floats:
    points: Floats = lower[:, None] + (upper - lower)[:, None] * ((_NODES + 1) / 2)
    points[:, -1] = upper
    return points


def geometric_edges(scale: float, end: float) -> Floats:
    """0, then edges that grow geometrically from about `scale` to `end`: a first mesh for a long tail."""
    steps = math.floor(math.log(end / scale, _GROWTH)) if end > scale else 0
    return np.append(0.0, end / _GROWTH ** np.arange(steps, -1, -1))


def running_integrals(values: Floats, weights: Floats) -> Floats:
    """∫ from the first edge to each node. `weights` holds each panel's width times any factor of its own."""
    within = values @ _TO_INTEGRALS.T * weights[:, None]
    return np.asarray(within + (np.cumsum(within[..., -1], axis=-1) - within[..., -1])[..., None])


def just_before(t: Floats, before: Flags | bool) -> Floats:
    """Each time, moved to the next lower float where `before`."""
    return np.where(before, np.nextafter(t, -np.inf), t)


def snap(t: Floats, onto: Floats, slack: Floats | None = None) -> Floats:
    """Each time, moved to the nearest of the sorted `onto` if that is within `slack` (by default, rounding)."""
    if not onto.size:
        return t
    nearest = onto[np.searchsorted((onto[:-1] + onto[1:]) / 2, t)]
    return np.where(np.abs(t - nearest) <= (SAME_TIME * np.abs(nearest) if slack is None else slack), nearest, t)


@dataclass(frozen=True)
class ChebyshevFitter:
    """An adaptive fit, with its limits on time and panels."""

    tolerance: float
    min_width: float  # a panel this narrow is not split
    deadline: Deadline
    limit_error: Callable[[], Exception]  # what to raise past a limit
    narrow_width: float = 0.0  # a narrower panel may have a larger error, in proportion

    def check_time(self) -> None:
        """Raises once the deadline has passed."""
        if self.deadline.expired:
            raise self.limit_error()

    def check_size(self, panels: float) -> None:
        """Raises if `panels` are too many."""
        if panels > _MAX_PANELS:
            raise self.limit_error()

    def mesh(self, exact: Floats, *others: Floats) -> Floats:
        """The edges `exact`, and those of `others` between its ends that differ from the rest by more than rounding."""
        exact, extra = np.unique(exact), np.concatenate((np.empty(0), *others))
        extra = np.unique(snap(extra[(extra > exact[0]) & (extra < exact[-1])], exact))
        edges = np.union1d(exact, extra[np.diff(extra, prepend=-np.inf) > SAME_TIME * np.abs(extra)])
        self.check_size(edges.size)
        return edges

    def fit(self, function: JumpFunction, edges: Floats, scale: float, width: float = np.inf) -> Piecewise:
        """One function as a piecewise polynomial, with errors as in `refine`."""
        edges, values = self.refine(function, edges, scale, lambda _: width)
        return Piecewise.interpolate(edges, values[0])

    def refine(
        self, function: JumpFunction, edges: Floats, scales: Floats | float, width: Callable[[Floats], Floats | float]
    ) -> tuple[Floats, Floats]:
        """Finer edges, and values by function, panel and node. Errors are relative to each function's scale.

        A panel wider than the `width` at its middle must have a smaller error in proportion, to keep integrals right.
        """
        lower, upper = edges[:-1], edges[1:]
        kept: list[tuple[Floats, Floats]] = []
        while lower.size:
            self.check_time()
            self.check_size(lower.size + sum(part.size for part, _ in kept))
            points = _nodes(lower, upper)
            values = function(points.ravel(), np.tile(_IS_LAST, lower.size)).reshape(-1, *points.shape)
            scaled = values / np.reshape(scales, (-1, 1, 1))
            rough, splits = self._splits(scaled, lower, upper, width((lower + upper) / 2))
            kept.append((lower[~rough], values[:, ~rough]))
            parts = np.column_stack((lower, lower[:, None] + (upper - lower)[:, None] * splits, upper))[rough]
            nonempty = parts[:, 1:] > parts[:, :-1]
            lower, upper = parts[:, :-1][nonempty], parts[:, 1:][nonempty]
        starts = np.concatenate([part for part, _ in kept])
        order = np.argsort(starts)
        return np.append(starts[order], edges[-1]), np.concatenate([part for _, part in kept], axis=1)[:, order]

    def _splits(self, values: Floats, lower: Floats, upper: Floats, width: Floats | float) -> tuple[Flags, Floats]:
        """Whether each panel must be split, and at which two fractions of its width."""
        widths, far = upper - lower, np.maximum(np.abs(lower), np.abs(upper))
        series = (values - values[..., :1]) @ _TO_CHEBYSHEV.T
        rounding = 1e-15 * np.ptp(values, axis=-1) * far / widths + 1e-3 * self.tolerance * np.abs(values).max(axis=-1)
        allowed = self.tolerance * np.minimum(np.maximum(self.narrow_width / widths, 1), width / widths) + rounding
        excess = np.abs(series[..., -2:]).sum(axis=-1) / allowed
        worst = excess.argmax(axis=0), np.arange(lower.size)
        excess, series = excess[worst], series[worst]
        # A series that decays slowly with a steady pattern of signs comes from a singularity at one end.
        is_slow = np.abs(series[:, 7] / series[:, 5]) > _SLOW_DECAY
        signs = np.sign(series[:, 4:-1] * series[:, 5:]).sum(axis=1) * is_slow
        end = np.where(signs == -4, 1, np.where(signs == 4, 2, 0))
        rough = (excess > 1) & (widths > np.maximum(MIN_RELATIVE_WIDTH * far, self.min_width))
        return rough, _SPLITS[(excess > _LARGE_ERROR).astype(int), end]
