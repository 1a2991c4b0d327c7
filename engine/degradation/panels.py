"""Panels on which a distribution is smooth, in a number that the tables built on them can afford."""

import math

import numpy as np

from engine.arrays import Floats
from engine.distributions import Distribution
from engine.quadrature import resolve

_TOLERANCE = 1e-7
_MOST_EDGES = 3_000


def smooth_panels(distribution: Distribution, upper: float, scale: float = math.inf) -> Floats:
    """From 0 to `upper`. Only a mass that is lost in rounding calls for too many; then all but knots are thinned."""
    edges = resolve(distribution, 0.0, upper, _TOLERANCE, scale)
    if edges.size <= _MOST_EDGES:
        return edges
    knots = [knot for knot in distribution.knots if knot < upper]
    return np.union1d(edges[:: math.ceil(edges.size / _MOST_EDGES)], [*knots, upper])
