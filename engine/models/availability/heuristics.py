"""Simple ways to spread inspections over the season: a baseline, and a first guess for the search."""

import math

import numpy as np
from scipy.special import exprel, gammaincinv

from engine.core import Floats
from engine.models.availability.reduction import ReducedProblem

_BISECTIONS = 30  # ample for a first guess


def equal_risk(reduced: ReducedProblem) -> Floats:
    """The phases, from 0, with equal expected shocks between inspections."""
    return _spread(reduced, reduced.rates / reduced.rates.max(), reduced.count)


def by_inspection_density(reduced: ReducedProblem) -> Floats:
    """The phases that are best in the limit where each piece holds many inspections.

    If an inspection has a marginal value w in uptime, the best gap g at a constant rate α solves
    1 − (1 + αg)·exp(−αg) = αw, and where αw ≥ 1 none pays. Bisection sets w so that the count comes out right.
    """
    rates, widths, wanted = reduced.rates, reduced.widths, reduced.count / reduced.periods

    def density(log_value: float) -> Floats:
        return np.asarray(rates / gammaincinv(2, np.clip(rates * np.exp(log_value), 1e-300, 1.0)))

    low = math.log(1e-3 * min(1 / rates.max(), (widths @ np.sqrt(rates) / wanted) ** 2))
    high = 1 - math.log(max(rates[rates > 0].min(), 1e-30))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if widths @ density(middle) > wanted else (low, middle)
    # The density jumps to 0 where a piece stops paying; that piece takes what is left over.
    sure, marginal = density(high), np.maximum(density(low) - density(high), 0.0)
    blended = sure + marginal * (wanted - widths @ sure) / (widths @ marginal or 1.0)
    # A piece of low rate has too low a density to get an inspection, yet one at its start gains its whole width.
    pays = (widths * exprel(-rates * widths) > math.exp(high)) & (widths * blended < 1)
    starts = np.repeat(np.intersect1d(reduced.knots[pays], reduced.drops), min(reduced.periods, reduced.count))
    starts = starts if len(starts) < reduced.count else starts[:0]
    return np.sort(np.concatenate((starts, _spread(reduced, blended, reduced.count - len(starts)))))


def _spread(reduced: ReducedProblem, density: Floats, count: int) -> Floats:
    """Phases at `count` even quantiles of `density`. One that ties over a piece of density 0 falls at its start."""
    levels = np.concatenate(([0.0], np.cumsum(density * reduced.widths)))
    wanted = levels[-1] * np.arange(1, count) / count
    piece = np.searchsorted(levels, wanted * (1 - 1e-9)) - 1
    phases = np.minimum(reduced.knots[piece] + (wanted - levels[piece]) / density[piece], reduced.edges[piece + 1])
    return np.concatenate(([0.0], phases))
