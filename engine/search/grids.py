"""Grids of candidate times that follow a distribution."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Floats
from engine.distributions import Distribution
from engine.quadrature import resolve


def spread(onset: Distribution, start: float, end: float, size: int, lags: Sequence[float] = ()) -> Floats:
    """About `size` times from `start` to `end`, with every knot of `onset` if there is room.

    Inspections crowd as the root of the onset's density, so most of the grid does; part of it does so again after each
    of `lags` (typical times from onset until a test pays best), and the rest is even.
    """
    edges = resolve(onset, 0.0 if lags else start, end, tolerance=1e-6)
    edges = np.interp(np.arange(4 * edges.size - 3) / 4, np.arange(edges.size), edges)
    crowding = np.concatenate(([0.0], np.cumsum(np.sqrt(onset.mass(edges[:-1], edges[1:]) * np.diff(edges)))))
    shifts = np.array([0.0, *lags])
    times = np.unique(np.clip(np.append(edges + shifts[:, None], start), start, end))
    wanted = np.interp(times - shifts[:, None], edges, crowding).sum(axis=0)
    wanted -= wanted[0]
    share = (times - start) / (end - start) + (3 * wanted / wanted[-1] if wanted[-1] > 0 else 0.0)
    grid = np.interp(np.linspace(0, share[-1], size), share, times)
    knots = onset.knots if len(onset.knots) <= size // 2 else onset.atoms
    return np.unique(np.concatenate((grid[1:-1], [start, end], [knot for knot in knots if start < knot < end])))
