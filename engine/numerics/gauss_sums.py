"""Gauss's rule for sums: Σ f(i) over i = 0 … n − 1 from a few values of a smooth f, whatever n is."""

from functools import cache

import numpy as np

from engine.core import Floats

ORDER = 8  # nodes: exact for polynomials up to degree 15
_TABULATED = 256  # longer sums get their rule from a series in 1/n²
_DEGREE = 4  # of that series


def sum_rule(counts: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights along a new last axis, for whole counts from 1. A short sum gets its own terms, then zeros."""
    table, series = _tabulated_rules()
    rules = table[np.minimum(counts, _TABULATED).astype(np.intp)]
    long = np.flatnonzero(counts > _TABULATED)
    if long.size:
        lengths = counts[long, None]
        rules[long] = np.vander((_TABULATED / counts[long]) ** 2, _DEGREE + 1) @ series * lengths
        rules[long, :ORDER] += (lengths - 1) / 2
    return rules[:, :ORDER], rules[:, ORDER:]


@cache
def _tabulated_rules() -> tuple[Floats, Floats]:
    """Rows of nodes then weights by count, and a series in 1/n² for longer sums, which tend to Legendre's rule."""
    table = np.zeros((_TABULATED + 1, 2 * ORDER))
    table[:, :ORDER] = np.arange(ORDER)
    table[: ORDER + 1, ORDER:] = np.tri(ORDER + 1, ORDER, -1)
    counts = np.arange(ORDER + 1.0, _TABULATED + 1)[:, None]
    table[ORDER + 1 :] = _unit_rules(counts**-2) * counts
    table[ORDER + 1 :, :ORDER] += (counts - 1) / 2
    samples = np.linspace(0, 1, _DEGREE + 1)
    return table, np.linalg.solve(np.vander(samples), _unit_rules(samples[:, None] / _TABULATED**2)).astype(float)


def _unit_rules(inverse_squares: Floats) -> Floats:
    """Nodes then weights on [−½, ½], from the Jacobi matrix of the discrete Chebyshev polynomials (Golub-Welsch)."""
    j = np.arange(1, ORDER)
    matrices = np.zeros((inverse_squares.size, ORDER, ORDER))
    matrices[:, j, j - 1] = j / 2 * np.sqrt((1 - j**2 * inverse_squares) / (4 * j**2 - 1))
    nodes, vectors = np.linalg.eigh(matrices)
    return np.hstack((nodes, vectors[:, 0] ** 2))
