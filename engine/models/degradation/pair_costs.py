"""The effect on the cost of one test, and of a pair of tests. The search takes its starting points from these.

A test meets cases of every age since onset. For each age it has three terms: it costs an inspection, it costs the
repairs of what it detects, and it saves what those cases would have cost by surfacing. An earlier test removes a share
of each. With a constant sensitivity the search compounds those shares exactly. Otherwise they are computed as if all
earlier tests had the same gap, which holds for a periodic schedule, and nearly so where gaps change slowly.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import PchipInterpolator

from engine.core import Floats
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import ProcessTables
from engine.models.degradation.weights import MetricWeights
from engine.search.grids import resampled

_AGES = 240  # cells of age since onset
_PHASES = 7  # onsets tried between two tests
_MAX_MISSES = 120  # earlier tests taken into account
_MAX_POINTS = 10_000_000  # grid points stepped through all those misses
_MIN_HIDDEN = 2e-3  # a gap is not followed further once fewer cases stay hidden
_MIN_GAPS, _MAX_GAPS, _GAP_WORK = 10, 36, 1e6  # between those bounds, gaps² times grid points is about this
_NOISE = 1e-6  # relative: a term below this share of its largest value is rounding


class PairEffects:
    """The three terms of a test by cell of age, and the shares of them that earlier tests remove."""

    def __init__(self, tables: ProcessTables, weights: MetricWeights) -> None:
        self._tables, self._weights = tables, weights
        self._ages = ages = resampled(tables.lag_edges, _AGES + 1)  # edges of the cells
        middles = (ages[1:] + ages[:-1]) / 2
        self._gaps = gaps = ages[::2] if tables.misses is None else _gaps(tables, tables.misses.size)
        self._alone = _terms(tables, weights, tables.shapes(middles), 1.0, None)  # by [term, cell]
        self.miss = tables.miss_at_zero if tables.misses is None else 0.0  # as in `PairCosts`

        rests, starts = (each.ravel() for each in np.meshgrid(gaps, gaps, indexing="ij"))
        saved = _saving(tables, weights, tables.shapes(starts), tables.shapes(starts + rests), 1.0, None).reshape(
            gaps.size, -1
        )
        shares = (saved / np.maximum(saved[-1], _noise(saved[-1]))).clip(0, 1)  # of the saving, before the horizon
        self._in_time = np.array([np.interp(middles, gaps, row) for row in shares])  # by [time left, cell]
        if tables.misses is None:
            older = np.broadcast_to(middles > gaps[:, None], (3, gaps.size, _AGES))
            self._removed = np.where(older, 1 - tables.miss_at_zero, 0.0)  # by [term, gap, cell]
        else:
            self._removed = 1 - _shares_left(tables, weights, gaps, ages)

    def effects(self, grid: Floats) -> tuple[Floats, Floats]:
        """The cost that a test at each grid time adds through cases, and the change in it by [earlier, later] test."""
        problem, weights = self._tables.problem, self._weights
        begun = np.diff(problem.onset.survival(np.maximum(grid[:, None] - self._ages, 0)))
        parts = begun * self._alone[:, None]
        parts *= np.array([weights.inspection, weights.found, weights.surfaced])[:, None, None]
        parts[2] *= -PchipInterpolator(self._gaps, self._in_time)(np.minimum(problem.horizon - grid, self._gaps[-1]))
        by_gap = PchipInterpolator(self._gaps, -(self._removed @ parts.transpose(0, 2, 1)).sum(axis=0)).c

        earlier, later = np.triu_indices(grid.size)
        gaps = np.minimum(grid[later] - grid[earlier], self._gaps[-1])
        piece = np.searchsorted(self._gaps[1:-1], gaps, side="right")
        pair = np.zeros((grid.size, grid.size))
        pair[earlier, later] = polyval(gaps - self._gaps[piece], by_gap[::-1, piece, later], tensor=False)
        return parts.sum(axis=(0, 2)), pair


def _gaps(tables: ProcessTables, points: int) -> Floats:
    """Gaps from 0 to the oldest age: half of them uniform on a log scale, and half following the panels."""
    trials = np.geomspace(1e-3 * tables.sojourn, tables.max_age, 200)
    risk = tables.payoffs.means(tables.shapes(trials))[:, Payoff.RISK]
    early = min(trials[np.argmax(risk[0] - risk >= 0.2 * (risk[0] - risk[-1]))], tables.sojourn)
    trials = np.geomspace(early / 20, tables.max_age, 200)
    edges = tables.lag_edges
    places = np.interp(trials, edges, np.linspace(0, 1, edges.size)) + np.linspace(0, 1, trials.size)
    count = int(np.clip(math.sqrt(_GAP_WORK / points), _MIN_GAPS, _MAX_GAPS))
    return np.append(0.0, np.interp(np.linspace(places[0], places[-1], count), places, trials))


def _terms(tables: ProcessTables, weights: MetricWeights, shapes: Floats, base: float, excess: Floats | None) -> Floats:
    """By [term, shape]: the probability of still being hidden, the repair cost, and the saving with no horizon."""
    means = tables.means(shapes, base, excess)
    saving = _saving(tables, weights, shapes, np.full(shapes.size, tables.payoffs.span.max_shape), base, excess)
    return np.stack((means[:, Payoff.HIDDEN], means[:, weights.found_payoff], saving))


def _saving(
    tables: ProcessTables, weights: MetricWeights, shapes: Floats, ends: Floats, base: float, excess: Floats | None
) -> Floats:
    """What the cases that a test finds at `shapes` would have cost by surfacing before `ends`."""
    found = None
    if misses := tables.misses:
        spectra = (0 if excess is None else misses.spectrum(excess)) - misses.after_miss(base, excess)
        found = misses.values(spectra * misses.beta_moments(shapes, ends))
    later = tables.means(ends, base * (1 - tables.miss_at_zero), found)
    saving: Floats = tables.means(shapes, base, excess)[:, weights.averted_payoff] - later[:, weights.surfacing_payoff]
    return saving


def _noise(values: Floats) -> Floats:
    return np.asarray(_NOISE * np.abs(values).max(axis=-1, keepdims=True) + 1e-300)


def _shares_left(tables: ProcessTables, weights: MetricWeights, gaps: Floats, ages: Floats) -> Floats:
    """By [term, gap, cell of age]: the mean share of the term that periodic earlier tests leave."""
    misses, lag_edges = tables.misses, tables.lag_edges
    assert misses is not None
    reach = np.interp(gaps[1:], lag_edges, np.arange(lag_edges.size))
    phases = np.interp(reach[:, None] * np.linspace(0, 1, _PHASES), np.arange(lag_edges.size), lag_edges)
    met = phases[:, None] + gaps[1:, None, None] * np.arange(_MAX_MISSES + 1)[:, None]  # by gap, misses and phase
    shares = np.zeros((3, *met.shape))
    shares[:, :, 0] = 1.0
    first_test = _terms(tables, weights, tables.shapes(ages), 1.0, None)
    noise = _noise(first_test)

    live, base, excess, points = np.arange(len(met)), 1.0, None, 0
    for count in range(1, _MAX_MISSES + 1):
        before, shapes = (tables.shapes(met[live, each].ravel()) for each in (count - 1, count))
        excess = misses.values(misses.after_miss(base, excess) * misses.beta_moments(before, shapes))
        base, points = base * tables.miss_at_zero, points + excess.size
        terms = _terms(tables, weights, shapes, base, excess)
        whole = np.array([np.interp(met[live, count].ravel(), ages, part) for part in first_test])
        shares[:, live, count] = (terms / np.maximum(whole, noise)).clip(0, 1).reshape(3, -1, _PHASES)
        continues = (terms[0].reshape(-1, _PHASES).max(axis=1) > _MIN_HIDDEN) & (met[live, count, -1] < tables.max_age)
        live, excess = live[continues], excess[np.repeat(continues, _PHASES)]
        if not live.size or points > _MAX_POINTS:
            break

    left = np.zeros((3, gaps.size, _AGES))
    for part, gap in np.ndindex(3, len(met)):
        left[part, gap + 1] = _cell_means(met[gap].ravel(), shares[part, gap].ravel(), ages)
    return left


def _cell_means(points: Floats, values: Floats, edges: Floats) -> Floats:
    """The mean over each cell of the linear interpolant through the points, which is 0 after them."""
    points = np.maximum.accumulate(points)
    areas = np.append(0.0, np.cumsum(np.diff(points) * (values[1:] + values[:-1]) / 2))
    last = np.searchsorted(points, edges, side="right") - 1
    beyond = (np.minimum(edges, points[-1]) - points[last]) * (values[last] + np.interp(edges, points, values)) / 2
    return np.asarray(np.diff(areas[last] + beyond) / np.diff(edges))
