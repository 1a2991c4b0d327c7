"""Integration over the onset.

What becomes of a case depends smoothly on its lag, the time from onset to the first test after it, however rough the
onset's distribution is. So the outcome is interpolated on panels of lag, and each node is weighted by the integral of
its Lagrange polynomial against that distribution. Peaks, poles, knots and atoms cost no further cases.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from engine.core.arrays import Floats, Ints
from engine.distributions import Distribution
from engine.distributions.panels import measure, resolve

NODES = 8

# Radau's nodes on [−1, 1] include the start, which prices a test at the very moment of a fixed onset exactly.
_RADAU = np.append(-1.0, np.sort(legendre.legroots([0] * (NODES - 1) + [1, 1]).real)[1:])
_LAGRANGE = np.linalg.inv(np.vander(_RADAU, increasing=True))
_LAGRANGE_SLOPES = np.arange(1, NODES)[:, None] * _LAGRANGE[1:]
AT_START, AT_END = np.eye(NODES)[0], _LAGRANGE.sum(axis=0)

_PROBES = chebyshev.chebpts2(NODES + 1)
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_PROBES, NODES))[-2:] * np.array([[0.1], [1.0]])
_FIRST_LADDER = 0.75 ** np.arange(100)
_LADDER = 0.75 ** np.arange(-8, 18)
_PIECES_AT_ONCE = 30_000


def lag_nodes(starts: Floats, ends: Floats) -> Floats:
    lags: Floats = starts[:, None] + (ends - starts)[:, None] * (_RADAU + 1) / 2
    return lags


@dataclass(frozen=True)
class Onsets:
    distribution: Distribution
    edges: Floats  # between which it is smooth
    total: float  # its mass by the horizon

    @classmethod
    def until(cls, distribution: Distribution, horizon: float, lifespan: float) -> "Onsets":
        """`lifespan` is about how long a case takes to run its course."""
        total = -math.expm1(distribution.log_survival_at(horizon))
        return cls(distribution, resolve(distribution, 0.0, horizon, 1e-7, lifespan), total)

    def weights(self, earliest: Floats, latest: Floats) -> tuple[Floats, Floats]:
        """∫ L dF and ∫ dL/d(lag) dF for each node's L, on panels whose lag grows from `latest` back to `earliest`."""
        widths = latest - earliest
        first = np.minimum(np.searchsorted(self.edges, earliest, side="right"), self.edges.size - 1) - 1
        counts = np.maximum(np.searchsorted(self.edges, latest, side="left") - first, 1)
        panels, within = ragged(counts)
        pieces = first[panels] + within
        stretch = np.where(widths > 0, 2 / widths, 0.0)
        moments = np.zeros((widths.size, NODES))
        for begin in range(0, panels.size, _PIECES_AT_ONCE):
            panel, piece = panels[begin : begin + _PIECES_AT_ONCE], pieces[begin : begin + _PIECES_AT_ONCE]
            ends = self.edges[piece[:, None] + [0, 1]].clip(earliest[panel, None], latest[panel, None])
            times, masses = (part[:, 0] for part in measure(self.distribution, ends))
            position = ((latest[panel, None] - times) * stretch[panel, None] - 1).clip(-1, 1)
            powers = np.vander(position.ravel(), NODES, increasing=True).reshape(*position.shape, NODES)
            np.add.at(moments, panel, (masses[:, None, :] @ powers)[:, 0])
        return moments @ _LAGRANGE, moments[:, :-1] @ _LAGRANGE_SLOPES * stretch[:, None]

    def lag_edges(self, outcomes: Callable[[Floats], Floats], longest: float, tolerance: float) -> Floats:
        """Panels up to `longest` on which polynomials follow `outcomes`, a few functions of the time since onset."""
        sizes = np.abs(outcomes(longest * _FIRST_LADDER)).max(axis=0) + 1e-300

        def widest(start: float, widths: Floats, importance: Floats | float) -> float:
            samples = outcomes(start + widths[:, None] * (_PROBES + 1) / 2)
            errors = np.abs(_LAST_TERMS @ samples).sum(axis=1) / (np.abs(samples).max(axis=1) + 0.1 * sizes)
            failed = np.flatnonzero(errors.max(axis=1) * importance > tolerance)
            return float(widths[min(failed[-1] + 1, widths.size - 1)] if failed.size else widths[0])

        # A power law is never smooth at lag 0, but the first panel matters only as far as onsets can crowd into it.
        trials = longest * _FIRST_LADDER
        widths = [widest(0.0, trials, np.minimum(30 * self._crowding(trials), 1.0))]
        edges = [0.0, widths[0]]
        while edges[-1] < longest * (1 - 1e-9):
            left = longest - edges[-1]
            widths.append(widest(edges[-1], np.minimum(max(widths[-1], 1e-2 * edges[-1]) * _LADDER, left), 1.0))
            edges.append(edges[-1] + widths[-1])
        # Later tests see the same panel at greater ages, so none may be wider than one that follows.
        allowed = np.minimum.accumulate([max(widths[-2:]), *widths[-2::-1]])[::-1]  # the last was cut short
        counts = np.append(0.0, np.cumsum(widths / allowed))
        even = np.interp(np.arange(math.ceil(counts[-1] - 1e-6)), counts, edges)
        return np.append(even[even < longest * (1 - 1e-9)], longest)

    def _crowding(self, widths: Floats) -> Floats:
        """About the largest share of onsets that fits within each width."""
        masses = self.distribution.mass(self.edges[:-1], self.edges[1:]) / max(self.total, 1e-300)
        spans = np.where(np.isin(self.edges[1:], self.distribution.atoms), 0.0, np.diff(self.edges))
        shares: Floats = (masses * np.minimum(widths[:, None] / spans, 1.0)).max(axis=1)
        return shares


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with j < counts[i]."""
    rows = np.repeat(np.arange(counts.size), counts)
    return rows, np.arange(rows.size) - (np.cumsum(counts) - counts)[rows]
