"""Simple ways to spread inspections over the season: a baseline, and first guesses for the search."""

import math

import numpy as np
from scipy.special import exprel, gammaincinv

from engine.core.arrays import Floats
from engine.models.availability.problem import Season
from engine.models.availability.reduction import Ring


def periodic(ring: Ring) -> Floats:
    return np.arange(ring.count) / ring.count


def equal_risk(ring: Ring) -> Floats:
    """From time 0, with equal expected shocks between inspections."""
    return _spread(ring.season, ring.season.rates / ring.season.rates.max(), ring.count)


def locally_best(ring: Ring) -> Floats:
    """Best when each piece holds many inspections.

    If one is worth w of uptime, the best gap g at a constant rate α solves 1 − (1 + αg)·exp(−αg) = αw, and where
    αw ≥ 1 none pays. The worth is set so that the count comes out right.
    """
    rates, widths, wanted = ring.season.rates, ring.season.widths, ring.count / ring.periods

    def density(log_worth: float) -> Floats:
        return np.asarray(rates / gammaincinv(2, np.clip(rates * np.exp(log_worth), 1e-300, 1.0)))

    low = math.log(1e-3 * min(1 / rates.max(), (widths @ np.sqrt(rates) / wanted) ** 2))
    high = 1 - math.log(max(rates[rates > 0].min(), 1e-30))
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if widths @ density(middle) > wanted else (low, middle)
    # The density falls off a cliff where a piece stops paying; that piece takes what is left over.
    sure, marginal = density(high), np.maximum(density(low) - density(high), 0.0)
    blended = sure + marginal * (wanted - widths @ sure) / (widths @ marginal or 1.0)
    # A lull has too low a density to be given an inspection, yet one at its start buys the whole of it.
    pays = (widths * exprel(-rates * widths) > math.exp(high)) & (widths * blended < 1)
    lulls = np.repeat(np.intersect1d(ring.season.knots[pays], ring.season.drops), min(ring.periods, ring.count))
    lulls = lulls if len(lulls) < ring.count else lulls[:0]
    return np.sort(np.concatenate((lulls, _spread(ring.season, blended, ring.count - len(lulls)))))


def _spread(season: Season, density: Floats, count: int) -> Floats:
    """Where the density is 0, a phase falls at the start of the lull, whichever way rounding leans."""
    levels = np.concatenate(([0.0], np.cumsum(density * season.widths)))
    wanted = levels[-1] * np.arange(1, count) / count
    piece = np.searchsorted(levels, wanted * (1 - 1e-9)) - 1
    phases = np.minimum(season.knots[piece] + (wanted - levels[piece]) / density[piece], season.edges[piece + 1])
    return np.concatenate(([0.0], phases))
