"""Grids of candidate times that follow a distribution, and other ways to respace times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Floats
from engine.distributions import Distribution
from engine.distributions.panels import panel_edges
from engine.search import tuning


@dataclass(frozen=True)
class GridDensity:
    """The best inspections are about as dense as the square root of the onset's density. Most of a grid follows that,
    also after each of `lags` (typical times from onset until a test pays best), and the rest is even."""

    onset: Distribution
    times: Floats
    share: Floats

    @classmethod
    def of(
        cls, onset: Distribution, edges: Floats, start: float, end: float, lags: Sequence[float] = ()
    ) -> "GridDensity":
        """The density from `start` to `end`, given `edges` between which the onset is smooth."""
        edges = subdivided(edges, 4)
        cumulative = np.concatenate(([0.0], np.cumsum(np.sqrt(onset.mass(edges[:-1], edges[1:]) * np.diff(edges)))))
        shifts = np.array([0.0, *lags])[:, None]
        times = np.unique(np.clip(np.append(edges + shifts, (start, end)), start, end))
        wanted = np.interp(times - shifts, edges, cumulative).sum(axis=0)
        wanted -= wanted[0]
        weighted = tuning.GRID_DENSITY_WEIGHT * wanted / wanted[-1] if wanted[-1] > 0 else 0.0
        return cls(onset, times, (times - start) / (end - start) + weighted)

    def grid(self, size: int) -> Floats:
        """About `size` times from start to end, with every knot of the onset if there is room."""
        start, end, onset = self.times[0], self.times[-1], self.onset
        grid = np.interp(np.arange(1, size - 1) * (self.share[-1] / (size - 1)), self.share, self.times)
        knots = onset.knots if len(onset.knots) <= size // 2 else onset.atoms
        return np.unique(np.concatenate((grid, [start, end], [knot for knot in knots if start < knot < end])))


def weighted_grid(onset: Distribution, start: float, end: float, size: int, lags: Sequence[float] = ()) -> Floats:
    """About `size` times from `start` to `end`, as `GridDensity` places them."""
    edges = panel_edges(onset, 0.0 if lags else start, end, tuning.GRID_TOLERANCE)
    return GridDensity.of(onset, edges, start, end, lags).grid(size)


def subdivided(edges: Floats, parts: int) -> Floats:
    """The edges, with each cell cut into equal parts."""
    return np.interp(np.arange(parts * (edges.size - 1) + 1) / parts, np.arange(edges.size), edges)


def resampled(times: Floats, count: int) -> Floats:
    """`count` times with the same span and the same shape."""
    places = np.linspace(0, times.size - 1, count) if count > 1 else np.full(count, (times.size - 1) / 2)
    return np.interp(places, np.arange(times.size), times)
