"""Sums over all inspection intervals of a distribution at the same place in each."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from engine.core import Flags, Floats
from engine.distributions.base import mass_between
from engine.models.delay_time.panels import Panels
from engine.models.delay_time.problem import MAX_ONSET_INTERVALS
from engine.numerics.gauss_sums import sum_rule

_NODES = 16  # across an interval, of the polynomial that stands for the sum over those that are smooth
_POINTS = chebyshev.chebpts1(_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, _NODES - 1))
_VALUES_AT_ONCE = 200_000  # bounds memory
_RUN_LEVEL = 4.0  # a run ends when the chance of having been missed has fallen by e to this power
_TAIL_LEVEL = 27.0  # the sum over missed inspections ends at e to minus this power of the chance of failure,
_MAX_LEVEL = 100.0  # and here at the latest


@dataclass(frozen=True, eq=False)
class Intervals:
    """Those numbered from 0 up to `stop`. The rough ones hold a knot, or a panel narrower than themselves."""

    length: float
    stop: float
    rough: Floats  # their numbers
    offsets: Floats  # where in them the panels end
    nodes: Floats  # numbers, not all whole, that stand for the smooth ones
    weights: Floats

    @classmethod
    def of(cls, edges: Floats, is_knot: Flags, length: float, stop: float, run: float = math.inf) -> "Intervals":
        """Up to the last edge, or to `stop` if that comes first, in runs of at most `run` intervals."""
        if not 0 < length < math.inf:
            raise FloatingPointError("the problem's times have underflowed or overflowed")
        numbers, is_narrow = np.floor(edges / length), np.diff(edges) < length
        stop, is_rough = min(stop, numbers[-1] + 1), is_knot.copy()
        is_rough[1:] |= is_narrow
        is_rough[:-1] |= is_narrow
        is_rough &= numbers < stop
        rough = np.unique(numbers[is_rough])
        steps = np.arange(0, stop, min(run, stop))
        cuts = np.unique(np.concatenate((steps, numbers[numbers < stop], rough + 1, [stop])))
        counts = np.diff(cuts)
        is_smooth = np.ones(counts.size, dtype=bool)
        is_smooth[np.searchsorted(cuts, rough[rough + 1 > rough])] = False
        nodes, weights = sum_rule(counts[is_smooth])
        offsets = (edges - numbers * length)[is_rough].clip(0, length)
        return cls(
            length, stop, rough, offsets, (cuts[:-1][is_smooth, None] + nodes)[weights > 0], weights[weights > 0]
        )

    def smooth_sum(self, terms: Callable[[Floats, Floats], Floats], offsets: Floats) -> Floats:
        """Σ terms(number, time) over the smooth intervals, at each offset. The terms may have a first axis too."""
        numbers = self.nodes[:, None]
        sums = self.weights @ terms(numbers, (numbers + (_POINTS + 1) / 2) * self.length)
        angles = np.arccos((2 * offsets / self.length - 1).clip(-1, 1))
        values: Floats = sums @ _TO_CHEBYSHEV.T @ np.cos(np.outer(np.arange(_NODES), angles))
        return values.clip(0)

    def rough_blocks(self, size: int) -> list[Floats]:
        """The numbers of the rough intervals, as columns short enough to take `size` values each."""
        rows = max(_VALUES_AT_ONCE // size, 1)
        return [self.rough[start : start + rows, None] for start in range(0, self.rough.size, rows)]


class FoldedDelay:
    """What becomes of a defect, by its lag: the time from when it arises to the next inspection."""

    def __init__(self, delay: Panels, sensitivity: float, interval: float) -> None:
        self._delay, self._sensitivity = delay, sensitivity
        self._decay = -math.log1p(-sensitivity) if sensitivity < 1 else 1e3  # at which exp gives 0
        least_failing = float(np.max(np.log(delay.cdf) - self._decay * (delay.edges / interval + 1)))
        stop, run = np.ceil(np.array([min(_TAIL_LEVEL - least_failing, _MAX_LEVEL), _RUN_LEVEL]) / self._decay).tolist()
        self.intervals = Intervals.of(*delay.edges_for(interval), interval, stop, run)

    def _terms(self, misses: Floats, times: Floats) -> Floats:
        logs = self._delay.distribution.log_survival(times)
        terms: Floats = np.exp(-self._decay * misses) * np.array([-np.expm1(logs), np.exp(logs)])
        return terms

    def at(self, lags: Floats) -> tuple[Floats, Floats]:
        """For each lag: the chance that it fails, and the mean number of inspections that it meets."""
        intervals, sensitivity = self.intervals, self._sensitivity
        sums = intervals.smooth_sum(self._terms, lags)
        for misses in intervals.rough_blocks(lags.size):
            sums += self._terms(misses, misses * intervals.length + lags).sum(axis=1)
        missed, risk = math.exp(-self._decay * intervals.stop), self._delay.risk
        return sensitivity * sums[0] + missed * risk, sums[1] + missed * (1 - risk) / sensitivity


class FoldedOnset:
    """Where in its interval a component's defect arises."""

    def __init__(self, onset: Panels, interval: float) -> None:
        self._onset = onset
        self.intervals = Intervals.of(*onset.edges_for(interval), interval, MAX_ONSET_INTERVALS)
        self._end = self.intervals.stop * interval

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The times and masses of the atoms that `masses` leaves out."""
        times, masses = self._onset.atoms
        return times[times <= self._end], masses[times <= self._end]

    def masses(self, edges: Floats, nodes: Floats, weights: Floats) -> Floats:
        """The chance at each node of a rule over one interval, by panel and node. `weights` are the rule's own."""
        intervals, distribution = self.intervals, self._onset.distribution
        density = intervals.smooth_sum(lambda _, times: distribution.density(times), nodes.ravel())
        later = self._onset.remaining(np.array(self._end)) / intervals.length
        masses: Floats = (density.reshape(nodes.shape) + later) * weights
        for numbers in intervals.rough_blocks(nodes.size):
            # Each panel is scaled to its exact mass, which allows for a pole in the density.
            starts = numbers * intervals.length
            ends = np.minimum(starts + edges, (numbers + 1) * intervals.length)
            ends[:, -1:] = (numbers + 1) * intervals.length
            shares = np.minimum(distribution.density(starts[..., None] + nodes), 1e200) * weights
            shares = np.where(shares.sum(axis=-1, keepdims=True) > 0, shares, weights)
            masses += np.einsum("ip,ipn->pn", self._smooth_masses(ends), shares / shares.sum(axis=-1, keepdims=True))
        return masses

    def _smooth_masses(self, ends: Floats) -> Floats:
        logs, (times, atoms) = self._onset.distribution.log_survival(ends), self._onset.atoms
        masses = mass_between(logs[:, :-1], logs[:, 1:])
        if not times.size:
            return masses
        held = np.diff(np.append(0.0, atoms.cumsum())[np.searchsorted(times, ends, side="right")])
        return np.where(masses - held > 1e-14 * held, masses - held, 0.0)
