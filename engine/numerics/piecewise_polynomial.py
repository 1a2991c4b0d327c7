"""Piecewise polynomials that may jump, fitted to a function by splitting panels until each is smooth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import SAME_TIME

MAX_PANELS = 100_000
TOO_INTRICATE = (
    "this takes more work than one request is allowed: use fewer inspections, fewer stages or simpler sojourns, "
    "or set an earlier horizon"
)

NARROWEST = 100 * SAME_TIME  # no panel is cut that is this narrow, relative to its place
DEGREE = 8
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_TO_INTEGRALS = polynomial.polyvander(_NODES, DEGREE + 1) @ polynomial.polyint(_TO_POWERS, lbnd=-1) / 2
_IS_LAST = np.arange(DEGREE + 1) == DEGREE
# Two cuts for each kind of trouble: mild or grave, and spread out, at the lower end or at the upper end.
_CUTS = np.array([[(0.5, 0.5), (0.25, 0.25), (0.75, 0.75)], [(1 / 3, 2 / 3), (1 / 16, 0.25), (0.75, 15 / 16)]])

# Takes times and, for each, whether the limit from below is meant. Gives one row for each of several functions.
Sampled = Callable[[Floats, Flags], Floats]


@dataclass(frozen=True)
class Curve:
    """Continuous from the right, 0 before the first edge and constant after the last."""

    edges: Floats
    powers: Floats  # one row for each power of x, which runs from −1 to 1 across a panel; one column for each panel

    @classmethod
    def through(cls, edges: Floats, values: Floats) -> "Curve":
        """`values` has one row for each panel, at its `nodes`."""
        powers = _TO_POWERS @ (values - values[:, :1]).T
        powers[0] += values[:, 0]
        return cls(edges, powers)

    @classmethod
    def step(cls, time: float, end: float, height: float) -> "Curve":
        return cls.through(np.array([time, end]), np.full((1, DEGREE + 1), height))

    def at(self, t: Floats, before: Flags | bool = False) -> Floats:
        return self._read(self._panel(just_before(t, before)), t)

    def values_on(self, edges: Floats) -> Floats:
        """At the nodes of a mesh that holds this one's edges. A jump moves to the edge that stands for its own."""
        return self._read(self._panel((edges[:-1] + edges[1:]) / 2), nodes(edges[:-1], edges[1:]).T).T

    def on(self, edges: Floats) -> "Curve":
        return Curve.through(edges, self.values_on(edges))

    def jumps(self) -> Floats:
        """At each edge but the last."""
        ends = self.powers.sum(axis=0)
        starts = ends - 2 * self.powers[1::2].sum(axis=0)
        jumps: Floats = starts - np.concatenate(([0.0], ends[:-1]))
        return jumps

    def _panel(self, t: Floats) -> Ints:
        return np.searchsorted(self.edges[:-1], t, side="right") - 1

    def _read(self, panel: Ints, t: Floats) -> Floats:
        held = np.maximum(panel, 0)
        lower = self.edges[held]
        x = np.clip(2 * (t - lower) / (self.edges[held + 1] - lower) - 1, -1.0, 1.0)
        return horner(self.powers.take(held, axis=1), x) * (panel >= 0)


def horner(powers: Floats, x: Floats) -> Floats:
    total: Floats = powers[-1] * x
    for row in powers[-2:0:-1]:
        total += row
        total *= x
    total += powers[0]
    return total


def nodes(lower: Floats, upper: Floats) -> Floats:
    points: Floats = lower[:, None] + (upper - lower)[:, None] * ((_NODES + 1) / 2)
    points[:, -1] = upper
    return points


def ladder(scale: float, end: float) -> Floats:
    """Edges from 0 to `end` that spare a long tail from being found one cut at a time."""
    rungs = math.floor(math.log(end / scale, 16)) if end > scale else 0
    return np.append(0.0, end / 16.0 ** np.arange(rungs, -1, -1))


def running_integrals(values: Floats, weights: Floats) -> Floats:
    """∫ from the first edge to each node, where `weights` holds each panel's width times any factor of its own."""
    within = values @ _TO_INTEGRALS.T * weights[:, None]
    running: Floats = within + (np.cumsum(within[..., -1], axis=-1) - within[..., -1])[..., None]
    return running


def just_before(t: Floats, before: Flags | bool) -> Floats:
    return np.where(before, np.nextafter(t, -np.inf), t)


def snap(t: Floats, onto: Floats, slack: Floats | None = None) -> Floats:
    """Moves each time that is one of `onto`, but for rounding, exactly there."""
    if not onto.size:
        return t
    nearest = onto[np.searchsorted((onto[:-1] + onto[1:]) / 2, t)]
    return np.where(np.abs(t - nearest) <= (SAME_TIME * np.abs(nearest) if slack is None else slack), nearest, t)


def mesh(exact: Floats, *others: Floats) -> Floats:
    """The edges `exact`, and those of `others` between its ends that differ from the rest by more than rounding."""
    exact = np.unique(exact)
    extra = np.concatenate(others)
    extra = np.unique(snap(extra[(extra > exact[0]) & (extra < exact[-1])], exact))
    edges = np.union1d(exact, extra[np.diff(extra, prepend=-np.inf) > SAME_TIME * np.abs(extra)])
    if edges.size > MAX_PANELS:
        raise Refusal("/stages", TOO_INTRICATE)
    return edges


@dataclass(frozen=True)
class Precision:
    """How closely to fit. Panels narrower than `blur` may be worse in proportion; none is cut below `finest`."""

    tolerance: float
    finest: float
    deadline: Deadline
    blur: float = 0.0

    def check_time(self) -> None:
        if self.deadline.expired:
            raise Refusal("/stages", TOO_INTRICATE)

    def fit(
        self, function: Sampled, edges: Floats, sizes: Floats | float, breadth: Callable[[Floats], Floats | float]
    ) -> tuple[Floats, Floats]:
        """Finer edges, and values by function, panel and node. Errors count against each function's size.

        Panels wider than the `breadth` at their middle must be better in proportion, for an integral's sake.
        """
        lower, upper = edges[:-1], edges[1:]
        kept: list[tuple[Floats, Floats]] = []
        while lower.size:
            self.check_time()
            if lower.size + sum(part.size for part, _ in kept) > MAX_PANELS:
                raise Refusal("/stages", TOO_INTRICATE)
            points = nodes(lower, upper)
            values = function(points.ravel(), np.tile(_IS_LAST, lower.size)).reshape(-1, *points.shape)
            rough, cuts = self._judge(
                values / np.reshape(sizes, (-1, 1, 1)), lower, upper, breadth((lower + upper) / 2)
            )
            kept.append((lower[~rough], values[:, ~rough]))
            parts = np.column_stack((lower, lower[:, None] + (upper - lower)[:, None] * cuts, upper))[rough]
            real = parts[:, 1:] > parts[:, :-1]
            lower, upper = parts[:, :-1][real], parts[:, 1:][real]
        starts = np.concatenate([part for part, _ in kept])
        order = np.argsort(starts)
        return np.append(starts[order], edges[-1]), np.concatenate([part for _, part in kept], axis=1)[:, order]

    def curve(self, function: Sampled, edges: Floats, size: float, breadth: float = np.inf) -> Curve:
        edges, values = self.fit(function, edges, size, lambda _: breadth)
        return Curve.through(edges, values[0])

    def _judge(self, values: Floats, lower: Floats, upper: Floats, breadth: Floats | float) -> tuple[Flags, Floats]:
        widths, far = upper - lower, np.maximum(np.abs(lower), np.abs(upper))
        series = (values - values[..., :1]) @ _TO_CHEBYSHEV.T
        errors = np.abs(series[..., -2:]).sum(axis=-1)
        rounding = 1e-15 * np.ptp(values, axis=-1) * far / widths + 1e-3 * self.tolerance * np.abs(values).max(axis=-1)
        excess = errors / (self.tolerance * np.minimum(np.maximum(self.blur / widths, 1), breadth / widths) + rounding)
        worst = excess.argmax(axis=0), np.arange(lower.size)
        excess, series = excess[worst], series[worst]
        # A series that decays slowly with a steady pattern of signs comes from trouble at one end.
        signs = np.sign(series[:, 4:-1] * series[:, 5:]).sum(axis=1) * (np.abs(series[:, 7] / series[:, 5]) > 0.1)
        place = np.where(signs == -4, 1, np.where(signs == 4, 2, 0))
        rough = (excess > 1) & (widths > np.maximum(NARROWEST * far, self.finest))
        return rough, _CUTS[(excess > 200).astype(int), place]
