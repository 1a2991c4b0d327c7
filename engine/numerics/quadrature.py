"""Gauss-Legendre quadrature on panels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.core import Floats, Ints

ORDER = 8  # nodes in a panel: exact for polynomials up to degree 15


@cache
def unit_rule(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def rule(lower: Floats, upper: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """Nodes and weights for ∫ dt over each [lower, upper], along a new last axis."""
    nodes, weights = unit_rule(order)
    widths = (upper - lower)[..., None]
    return lower[..., None] + widths * nodes, widths * weights


def integrate(function: Callable[[Floats], Floats], lower: Floats, upper: Floats, order: int = ORDER) -> Floats:
    """∫ function over each [lower, upper], with one panel each."""
    nodes, weights = unit_rule(order)
    widths = upper - lower
    return function(lower[..., None] + widths[..., None] * nodes) @ weights * widths


def ranges(first: Ints | int, counts: Ints) -> tuple[Ints, Ints]:
    """The integral and the panel of every pair, where integral i covers counts[i] panels from first[i] on."""
    row = np.repeat(np.arange(counts.size), counts)
    return row, np.arange(row.size) + (first - np.cumsum(counts) + counts)[row]


@dataclass(frozen=True)
class Antiderivative:
    """Integrals of a function that is smooth between `edges`, and taken as 0 outside them, from and to any points."""

    function: Callable[[Floats], Floats]
    edges: Floats
    before: Floats  # the integral up to each edge
    after: Floats  # and from each edge on

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], edges: Floats, beyond: float = 0.0) -> "Antiderivative":
        """The integrals of `function`, where `beyond` is its known integral past the last edge."""
        edges = edges if edges.size > 1 else np.repeat(edges, 2)
        panels = integrate(function, edges[:-1], edges[1:])
        before = np.concatenate(([0.0], np.cumsum(panels)))
        return cls(function, edges, before, np.concatenate((np.cumsum(panels[::-1])[::-1], [0.0])) + beyond)

    @property
    def total(self) -> float:
        return float(self.after[0])

    def up_to(self, t: Floats) -> Floats:
        """The integral from the first edge to each t. It never includes `beyond`."""
        t = np.clip(t, self.edges[0], self.edges[-1])
        edge = np.searchsorted(self.edges, t, side="right") - 1
        return self.before[edge] + integrate(self.function, self.edges[edge], t)

    def onward_from(self, t: Floats) -> Floats:
        """The integral from each t on, `beyond` included."""
        t = np.clip(t, self.edges[0], self.edges[-1])
        edge = np.searchsorted(self.edges, t, side="left")
        return self.after[edge] + integrate(self.function, t, self.edges[edge])

    def between(self, lower: Floats, upper: Floats) -> Floats:
        """The integral over each [lower, upper], where `upper` may be infinite."""
        early, late = self.up_to(upper), self.onward_from(lower)  # subtracting from the smaller loses fewer digits
        finite = np.where(early < late, early - self.up_to(lower), late - self.onward_from(upper))
        return np.where(upper < np.inf, finite, late)
