"""The forward pass: quadrature nodes for the time of onset, each propagated through the tests of one schedule."""

from dataclasses import dataclass, field

import numpy as np

from engine.core import Deadline, Floats, Ints
from engine.models.degradation.lag_quadrature import AT_END, AT_START, PANEL_NODES, RADAU
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import ProcessTables
from engine.numerics.quadrature import ranges

# Work is counted in grid points stepped, about 30 ns each, so that every machine refuses the same requests.
MAX_WORK = 200_000_000
_WORK_PER_NODE, _WORK_PER_STEP = 8, 4_000  # overheads, in the same unit
_MAX_NODES = 400_000  # bounds memory

_NEGLIGIBLE = 1e-9  # of all onsets by the horizon
_MIN_IMPORTANCE = 0.1  # a node below this is not propagated at all
_POINTS_AT_ONCE = 2**17  # bounds memory


class WorkLimitExceeded(Exception):
    """A pass has used up its `WorkLimit`, or would need too many nodes."""


@dataclass
class WorkLimit:
    left: float
    deadline: Deadline = field(default_factory=Deadline)

    def charge(self, nodes: int, points: int) -> None:
        """Counts one step over this many nodes and grid points. Raises when the work or the time has run out."""
        self.left -= _WORK_PER_STEP + _WORK_PER_NODE * nodes + points
        if self.left < 0 or self.deadline.expired:
            raise WorkLimitExceeded


class OnsetNodes:
    """Quadrature nodes for the onset under one schedule, in order of lag. An epoch is a test or the horizon."""

    def __init__(self, tables: ProcessTables, times: Floats) -> None:
        epochs, previous = np.append(times, tables.problem.horizon), np.append(0.0, times)
        lag_edges = tables.lag_edges
        gaps, gap_before = _distinct(epochs - previous, epochs)
        counts = np.searchsorted(lag_edges[:-1], gaps, side="left").clip(min=1)[gap_before]
        if counts.sum() * PANEL_NODES > _MAX_NODES:
            raise WorkLimitExceeded
        epoch, panel = ranges(0, counts)
        gap, start, full = gaps[gap_before[epoch]], lag_edges[panel], lag_edges[panel + 1]
        is_cut = gap <= full
        latest = np.maximum(epochs[epoch] - start, previous[epoch])
        earliest = np.where(is_cut, previous[epoch], np.maximum(epochs[epoch] - full, previous[epoch]))
        weights, d_weights = tables.quadrature.weights(earliest, latest)

        leaving, entering = tables.density(np.stack((earliest, latest)))[:, :, None]
        d_earlier = -leaving * (is_cut & (epoch > 0))[:, None] * AT_END
        d_later = d_weights + entering * AT_START - leaving * ~is_cut[:, None] * AT_END
        magnitude = np.abs(weights) + 0.01 * lag_edges[1] * (np.abs(d_later) + np.abs(d_earlier))
        importance = magnitude.ravel() / max(_NEGLIGIBLE * tables.quadrature.total, 1e-300)

        lags = (start[:, None] + (np.minimum(gap, full) - start)[:, None] * (RADAU + 1) / 2).ravel()
        kept = np.flatnonzero(importance > _MIN_IMPORTANCE)
        kept = kept[np.argsort(lags[kept], kind="stable")]
        self.epochs, self.gaps, self.gap_before = epochs, gaps, gap_before  # gaps[gap_before[k]] ends at epoch k
        self.first: Ints = epoch[kept // PANEL_NODES]  # for each node, the first epoch after its onset
        self.lags: Floats = lags[kept]  # the time until then
        self.weights: Floats = weights.ravel()[kept]
        self.d_later: Floats = d_later.ravel()[kept]  # the weight's derivative in the time of that epoch
        self.d_earlier: Floats = d_earlier.ravel()[kept]  # and in that of the epoch before
        self.importance: Floats = importance[kept]  # a node is dropped once this times its remainder is under 1


def _distinct(gaps: Floats, epochs: Floats) -> tuple[Floats, Ints]:
    """The distinct gaps, ignoring rounding, and the index of each gap among them."""
    order = np.argsort(gaps)
    is_new = np.append(True, np.diff(gaps[order]) > 1e-15 * (epochs[order][1:] + epochs[order][:-1]))
    kinds = np.empty(gaps.size, dtype=np.intp)
    kinds[order] = np.cumsum(is_new) - 1
    return gaps[order][is_new], kinds


def payoff_totals(tables: ProcessTables, nodes: OnsetNodes, work: WorkLimit) -> Floats:
    """E[m·payoff] by [epoch, `Payoff`], integrated over all onsets before that epoch."""
    totals = np.zeros((nodes.epochs.size, len(Payoff)))
    block = max(_POINTS_AT_ONCE // (tables.misses.size if tables.misses else 1), PANEL_NODES)
    for begin in range(0, nodes.lags.size, block):
        _propagate(tables, nodes, np.arange(begin, min(begin + block, nodes.lags.size)), totals, work)
    return totals


def _propagate(tables: ProcessTables, nodes: OnsetNodes, active: Ints, totals: Floats, work: WorkLimit) -> None:
    """Adds to `totals`. Nodes with the same lag and gaps share one path, so a periodic schedule is cheap."""
    misses, miss_at_zero = tables.misses, tables.miss_at_zero
    ages, path = np.unique(nodes.lags[active], return_inverse=True)
    epoch, shapes = nodes.first[active], tables.shapes(ages)
    base, excess = 1.0, None
    while True:
        work.charge(active.size, ages.size * (misses.size if misses else 0))
        means = tables.means(shapes, base, excess)[path]
        np.add.at(totals, epoch, nodes.weights[active, None] * means)
        matters = nodes.importance[active] * np.abs(means[:, Payoff.REMAINDER]) > 1
        continues = matters & (epoch < nodes.epochs.size - 1)
        if not continues.any():
            return
        active, epoch = active[continues], epoch[continues] + 1
        branches, path = np.unique(path[continues] * nodes.gaps.size + nodes.gap_before[epoch], return_inverse=True)
        parent, gap = np.divmod(branches, nodes.gaps.size)
        ages = ages[parent] + nodes.gaps[gap]
        before, shapes = shapes[parent], tables.shapes(ages)
        if misses:
            spectra = misses.after_miss(base, None if excess is None else excess[parent])
            excess = misses.values(spectra * misses.beta_moments(before, shapes))
        base *= miss_at_zero
