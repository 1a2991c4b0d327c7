"""A distribution's panels, fine enough for the small chances in its lower tail to keep their relative accuracy."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from engine.core import Flags, Floats
from engine.distributions import Distribution, Mixture
from engine.distributions.panels import panel_edges, split_panels, survival_integral
from engine.numerics.quadrature import integrate

_TOLERANCE = 1e-9  # on a rule of 6 nodes, which leaves about 1e-12 to those of 8 that are used
_RARE_LEVELS = np.geomspace(1e-30, 1e-12, 7)  # cumulative hazards; below the first, accuracy is only absolute
_UPPER_TAIL = 1e-6  # of the mass: the error allowed in the upper tail stops falling here
_NEGLIGIBLE = 1e-17  # of the mass, and of the mean
_NEGLIGIBLE_START = 1e-13  # of the integral of the distribution function
_EARLY = 0.03  # the share that has happened by the time that serves as a distribution's scale
_LATEST = 1e100  # no sum over intervals runs so far, and a heavy tail's density would soon underflow
_MAX_ROUNDS, _MAX_PANELS = 60, 20_000  # bound the time and memory of splitting
_HALF = np.array([0.5])


@dataclass(frozen=True, eq=False)
class Panels:
    distribution: Distribution

    @cached_property
    def risk(self) -> float:
        """The chance that it ever happens."""
        return -math.expm1(self.distribution.log_survival_at(math.inf))

    @cached_property
    def mean(self) -> float:
        """Possibly infinite."""
        return survival_integral(self.distribution).total if self.risk == 1 else math.inf

    def remaining(self, t: Floats) -> Floats:
        """The chance that it happens after each time."""
        return self.distribution.mass(t, np.array(np.inf))

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """Their times and their masses."""
        return np.array(self.distribution.atoms), self.distribution.atom_masses

    @cached_property
    def edges(self) -> Floats:
        """From 0 to where nothing that matters is left, every knot among them."""
        distribution, rare = self.distribution, self.distribution.inverse(_RARE_LEVELS)
        edges = panel_edges(distribution, 0.0, math.inf)
        edges = np.union1d(edges, rare[rare < edges[-1]]).clip(max=_LATEST)
        edges = edges[: np.searchsorted(edges, _LATEST) + 1]
        scale = max(edges[np.argmax(distribution.cdf(edges) >= _EARLY * self.risk)], 1e-300)
        matters = self.remaining(edges) * np.maximum(edges / scale, 1) > _NEGLIGIBLE * self.risk
        edges = edges[: np.flatnonzero(matters).max(initial=0) + 2]
        lower, upper = edges[:-1], edges[1:]
        for _ in range(_MAX_ROUNDS):
            coarse, fine = (integrate(distribution.density, lower, upper, order) for order in (6, 10))
            later = np.maximum(self.remaining(lower), _UPPER_TAIL * self.risk * np.minimum(scale / upper, 1))
            earlier = distribution.cdf(upper)
            allowed = _TOLERANCE * np.minimum(earlier, later) + 1e-14 * fine * upper / (upper - lower)
            is_rough = (np.abs(coarse - fine) > allowed) & (earlier > _RARE_LEVELS[0])
            is_rough &= (upper - lower > 1e-12 * upper) & (upper > 1e-100)
            if not is_rough.any() or edges.size > _MAX_PANELS:
                break
            lower, upper = lower[is_rough], upper[is_rough]
            cuts = split_panels(lower, upper, _HALF, _HALF / 32)
            cuts = np.where((lower > 0) & (upper < 4 * lower), (lower + upper) / 2, cuts)
            edges, lower, upper = np.union1d(edges, cuts), np.append(lower, cuts), np.append(cuts, upper)
        return edges

    @cached_property
    def cdf(self) -> Floats:
        """At each edge."""
        return self.distribution.cdf(self.edges)

    @cached_property
    def is_knot(self) -> Flags:
        return np.isin(self.edges, self.distribution.knots)

    @cached_property
    def size(self) -> int:
        """Its edges, less those far out in a tail, which add little work."""
        shares = self.cdf / self.risk
        return int(np.count_nonzero(self.is_knot | ((shares > _UPPER_TAIL) & (shares < 1 - _UPPER_TAIL))))

    @cached_property
    def work(self) -> int:
        """Its `size` times the distributions that are mixed in it."""
        return self.size * _count_components(self.distribution)

    def edge_at(self, share: float) -> float:
        """The first edge by which this share of all that ever happens has happened."""
        return float(self.edges[min(int(np.searchsorted(self.cdf, share * self.risk)), self.edges.size - 1)])

    def edges_for(self, interval: float) -> tuple[Floats, Flags]:
        """The edges, less those too near 0 to matter beside this interval, and whether each is a knot."""
        reference = np.searchsorted(self.edges, min(interval, self.edge_at(_EARLY)), side="right") - 1
        areas = self.edges * self.cdf
        is_kept = (areas >= _NEGLIGIBLE_START * areas[reference]) | self.is_knot | (self.edges == 0)
        return self.edges[is_kept], self.is_knot[is_kept]


def _count_components(distribution: Distribution) -> int:
    if isinstance(distribution, Mixture):
        return sum(map(_count_components, distribution.components))
    return _count_components(base) if (base := getattr(distribution, "base", None)) else 1


@lru_cache(maxsize=32)
def panels_of(distribution: Distribution) -> Panels:
    """Its panels, which the subjects of a roster and the steps of a search share."""
    return Panels(distribution)
