"""Product integration over the time of onset.

The outcome of a case depends smoothly on its lag, the time from onset to the first test after it, however rough the
onset's distribution is. So the outcome is interpolated on panels of lag, and each node is weighted by the integral of
its Lagrange polynomial against that distribution. Peaks, poles, knots and atoms need no further nodes.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from engine.core import Floats
from engine.distributions import Distribution
from engine.distributions.panels import panel_edges, probability_rule
from engine.numerics.quadrature import ranges

PANEL_NODES = 8

# Radau's nodes on [−1, 1] include the start, so a test at the exact moment of a fixed onset is evaluated exactly.
RADAU = np.append(-1.0, np.sort(legendre.legroots([0] * (PANEL_NODES - 1) + [1, 1]).real)[1:])
_LAGRANGE = np.linalg.inv(np.vander(RADAU, increasing=True))
_LAGRANGE_DERIVATIVES = np.arange(1, PANEL_NODES)[:, None] * _LAGRANGE[1:]
AT_START, AT_END = np.eye(PANEL_NODES)[0], _LAGRANGE.sum(axis=0)

_PROBES = chebyshev.chebpts2(PANEL_NODES + 1)
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_PROBES, PANEL_NODES))[-2:] * np.array([[0.1], [1.0]])
_FIRST_WIDTHS = 0.75 ** np.arange(100)  # widths tried for the first panel, as shares of the oldest age
_NEXT_WIDTHS = 0.75 ** np.arange(-8, 18)  # and for a later one, as multiples of the one before
_CROWDING_MARGIN = 30  # safety factor on the share of onsets that the first panel can hold
_ONSET_TOLERANCE = 1e-7  # of the panels on which the onset's distribution is smooth
_PIECES_AT_ONCE = 30_000  # bounds memory


class LagQuadrature:
    """Panels and weights for integrals over the onset. `sojourn` is about how long damage stays hidden."""

    def __init__(self, distribution: Distribution, horizon: float, sojourn: float) -> None:
        self.distribution = distribution
        self.edges = panel_edges(distribution, 0.0, horizon, _ONSET_TOLERANCE, sojourn)  # between which it is smooth
        self.total = -math.expm1(distribution.log_survival_at(horizon))  # its mass by the horizon

    def weights(self, earliest: Floats, latest: Floats) -> tuple[Floats, Floats]:
        """∫ L dF and ∫ dL/d(lag) dF by [panel, node], on panels whose lag grows from `latest` back to `earliest`."""
        widths = latest - earliest
        first = np.minimum(np.searchsorted(self.edges, earliest, side="right"), self.edges.size - 1) - 1
        counts = np.maximum(np.searchsorted(self.edges, latest, side="left") - first, 1)
        panels, pieces = ranges(first, counts)
        stretch = np.where(widths > 0, 2 / widths, 0.0)
        moments = np.zeros((widths.size, PANEL_NODES))
        for begin in range(0, panels.size, _PIECES_AT_ONCE):
            panel, piece = panels[begin : begin + _PIECES_AT_ONCE], pieces[begin : begin + _PIECES_AT_ONCE]
            ends = self.edges[piece[:, None] + np.arange(2)].clip(earliest[panel, None], latest[panel, None])
            times, masses = (part[:, 0] for part in probability_rule(self.distribution, ends))
            position = ((latest[panel, None] - times) * stretch[panel, None] - 1).clip(-1, 1)
            powers = np.vander(position.ravel(), PANEL_NODES, increasing=True).reshape(*position.shape, PANEL_NODES)
            np.add.at(moments, panel, (masses[:, None, :] @ powers)[:, 0])
        return moments @ _LAGRANGE, moments[:, :-1] @ _LAGRANGE_DERIVATIVES * stretch[:, None]

    def lag_edges(self, outcomes: Callable[[Floats], Floats], max_age: float, tolerance: float) -> Floats:
        """Edges of panels from 0 to `max_age` on which polynomials fit `outcomes`, functions of the age since onset."""
        sizes = np.abs(outcomes(max_age * _FIRST_WIDTHS)).max(axis=0) + 1e-300

        def widest(start: float, widths: Floats, importance: Floats | float) -> float:
            samples = outcomes(start + widths[:, None] * (_PROBES + 1) / 2)
            errors = np.abs(_LAST_TERMS @ samples).sum(axis=1) / (np.abs(samples).max(axis=1) + 0.1 * sizes)
            failed = np.flatnonzero(errors.max(axis=1) * importance > tolerance)
            return float(widths[min(failed[-1] + 1, widths.size - 1)] if failed.size else widths[0])

        # A power law is never smooth at lag 0, but the first panel matters only as far as onsets can crowd into it.
        trials = max_age * _FIRST_WIDTHS
        widths = [widest(0.0, trials, np.minimum(_CROWDING_MARGIN * self._crowding(trials), 1.0))]
        edges = [0.0, widths[0]]
        while edges[-1] < max_age * (1 - 1e-9):
            left = max_age - edges[-1]
            widths.append(widest(edges[-1], np.minimum(max(widths[-1], 1e-2 * edges[-1]) * _NEXT_WIDTHS, left), 1.0))
            edges.append(edges[-1] + widths[-1])
        # Later tests see the same panel at greater ages, so none may be wider than one that follows.
        allowed = np.minimum.accumulate([max(widths[-2:]), *widths[-2::-1]])[::-1]  # the last was cut short
        counts = np.append(0.0, np.cumsum(widths / allowed))
        even = np.interp(np.arange(math.ceil(counts[-1] - 1e-6)), counts, edges)
        return np.append(even[even < max_age * (1 - 1e-9)], max_age)

    def _crowding(self, widths: Floats) -> Floats:
        """About the largest share of onsets that fits within each width."""
        masses = self.distribution.mass(self.edges[:-1], self.edges[1:]) / max(self.total, 1e-300)
        spans = np.where(np.isin(self.edges[1:], self.distribution.atoms), 0.0, np.diff(self.edges))
        shares: Floats = (masses * np.minimum(widths[:, None] / spans, 1.0)).max(axis=1)
        return shares
