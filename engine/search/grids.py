"""Grids of candidate times that follow a distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.distributions import Distribution
from engine.distributions.panels import resolve


@dataclass(frozen=True)
class GridDensity:
    """Inspections crowd as the root of the onset's density, so most of a grid does; part of it does so again after
    each of `lags` (typical times from onset until a test pays best), and the rest is even."""

    onset: Distribution
    times: Floats
    share: Floats

    @classmethod
    def of(
        cls, onset: Distribution, edges: Floats, start: float, end: float, lags: Sequence[float] = ()
    ) -> "GridDensity":
        """`edges` resolve the onset up to `end`."""
        edges = np.interp(np.arange(4 * edges.size - 3) / 4, np.arange(edges.size), edges)
        crowding = np.concatenate(([0.0], np.cumsum(np.sqrt(onset.mass(edges[:-1], edges[1:]) * np.diff(edges)))))
        shifts = np.array([0.0, *lags])[:, None]
        times = np.unique(np.clip(np.append(edges + shifts, (start, end)), start, end))
        wanted = np.interp(times - shifts, edges, crowding).sum(axis=0)
        wanted -= wanted[0]
        return cls(onset, times, (times - start) / (end - start) + (3 * wanted / wanted[-1] if wanted[-1] > 0 else 0.0))

    def grid(self, size: int) -> Floats:
        """About `size` times from start to end, with every knot of the onset if there is room."""
        start, end, onset = self.times[0], self.times[-1], self.onset
        grid = np.interp(np.arange(1, size - 1) * (self.share[-1] / (size - 1)), self.share, self.times)
        knots = onset.knots if len(onset.knots) <= size // 2 else onset.atoms
        return np.unique(np.concatenate((grid, [start, end], [knot for knot in knots if start < knot < end])))


def weighted_grid(onset: Distribution, start: float, end: float, size: int, lags: Sequence[float] = ()) -> Floats:
    """One grid, for a model that asks for few."""
    return GridDensity.of(onset, resolve(onset, 0.0 if lags else start, end, tolerance=1e-6), start, end, lags).grid(
        size
    )
