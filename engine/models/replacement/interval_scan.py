"""The search over inspection intervals.

The cost rate has many local minima in the interval: one for each number of inspections before the planned replacement,
and one wherever an inspection lands just after a sharp peak of the lifetime. So the whole range is scanned, together
with the intervals that divide those peaks, and each gap of the scan is split for as long as the curvature around it
leaves room for a lower value.
"""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from engine.core import Deadline, Floats, Ints
from engine.models.replacement.interval_rates import cost_rates
from engine.models.replacement.panels import LifetimePanels
from engine.models.replacement.problem import Policy, Problem

_OCTAVE_SPLITS = 12  # parts into which each promising octave of the first scan is cut
_GAP_SPLITS = 8  # and each promising gap after that
OCTAVE_RATIO = 3  # an octave is promising if one end is within this factor of the lowest rate
_MAX_ROUNDS = 100  # of splitting; after that the search has not converged
MAX_GAPS = 24  # split in one round, for each curve
_MAX_DIVISORS = 600  # of peaks and knots, added to the first scan
_MAX_PEAKS = 50  # whose divisors are also added in later rounds
_SHARP_PEAK, _NEAR_ATOM = 15, 100  # a panel's age over its width, to get divisors in the first scan and in later rounds
_PANELS_AT_ONCE = 20_000  # intervals × panels between two checks of the deadline
_MIN_GAIN_AT_BEST = 1e-13  # the relative gain worth seeking beside the best point
MIN_GAIN = 1e-7  # and anywhere else
_MIN_BASELINE_GAIN = 1e-5  # and on a curve that can only give a baseline
MIN_WIDTH = 1e-10  # a gap of smaller relative width is not split
_JUMP_WIDTH = 1e-13  # the relative distance between the two points that bracket a discontinuity
_SAFETY_FACTOR = 6  # how much more curved a gap may be than its neighbourhood shows


@dataclass
class IntervalScan:
    """Three curves over `intervals`, the rows of `rates`: no age replacement, no inspection, and the best age."""

    problem: Problem
    deadline: Deadline
    intervals: Floats = field(default_factory=lambda: np.empty(0))
    table: Floats = field(default_factory=lambda: np.empty(0))  # the rows that `_measure` gives, over `intervals`
    finished: bool = True

    @property
    def rates(self) -> Floats:
        return self.table[:3]

    @property
    def counts(self) -> Floats:
        """The best age, in intervals."""
        return self.table[3, :]

    @property
    def curves(self) -> list[int]:
        """Only the first, if age replacement is ruled out."""
        return [0] if self.problem.costs.planned is None else [0, 1, 2]

    def best_policies(self) -> tuple[Policy, ...]:
        """The best policy on each curve."""
        return tuple(self.policy_at(curve, self._lowest(self.rates[curve])) for curve in self.curves)

    def policy_at(self, curve: int, index: int) -> Policy:
        interval = self.intervals[index].item()
        return Policy((None, interval, self.counts[index].item() * interval)[curve], interval)

    def _lowest(self, rates: Floats) -> int:
        """Of equals, the longest: fewer inspections, and an atom's divisor in place of the point just below it."""
        return int(np.flatnonzero(rates <= rates.min() * (1 + 2 * _JUMP_WIDTH))[-1])

    def _measure(self, intervals: Floats) -> Floats:
        found = cost_rates(self.problem, intervals)
        return np.array([found.run_to_failure, found.no_inspection, found.best_age, found.counts])

    def add(self, intervals: Floats) -> None:
        """Evaluates the curves at those of `intervals` that are new, until the deadline."""
        intervals = np.setdiff1d(intervals, self.intervals)
        at_once = max(1, _PANELS_AT_ONCE // self.problem.panels.reached_edges.size)
        for start in range(0, intervals.size, at_once):
            if self.intervals.size and self.deadline.expired:
                self.finished = False
                break
            some = intervals[start : start + at_once]
            found = self._measure(some)
            order = np.argsort(np.append(self.intervals, some))
            self.intervals = np.append(self.intervals, some)[order]
            self.table = np.hstack((self.table.reshape(len(found), -1), found))[:, order]

    def add_octaves(self, min_interval: float, max_interval: float) -> None:
        self.add(np.geomspace(min_interval, max_interval, 2 + math.ceil(math.log2(max_interval / min_interval))))

    def search(self, min_interval: float, max_interval: float, max_rate: float) -> None:
        """Scans the range and refines it around every minimum that may lie below `max_rate`."""
        self.add_octaves(min_interval, max_interval)
        self.refine(max_rate)

    def refine(self, max_rate: float) -> None:
        """Adds intervals between those scanned, around every minimum that may lie below `max_rate`."""
        peaks, divisors = _peaks(self.problem.panels)
        divisors = divisors[(divisors > self.intervals[0]) & (divisors < self.intervals[-1])]
        divisors = self._worth_trying(divisors, max_rate)
        self.add(np.append(self._split(self._open_octaves(max_rate), _OCTAVE_SPLITS), self._on_both_sides(divisors)))
        for done in range(_MAX_ROUNDS):
            gaps = np.unique(np.concatenate([self._promising(curve, max_rate) for curve in self.curves]))
            if not gaps.size or not self.finished:
                return
            parts = np.floor(peaks[:, None] / self.intervals[gaps + 1] * (1 + _JUMP_WIDTH / 2)) + 1
            divisors = peaks[:, None] / parts
            divisors = divisors[divisors > self.intervals[gaps]]
            self.add(np.append(self._split(gaps, _GAP_SPLITS), self._on_both_sides(divisors)))
            self.deadline.report(done, _MAX_ROUNDS)
        self.finished = False

    def _worth_trying(self, divisors: Floats, max_rate: float) -> Floats:
        return divisors

    def _open_octaves(self, max_rate: float) -> Ints:
        """The gaps of the first scan that are worth splitting."""
        rates = self.rates[self.curves]
        ends = np.minimum(rates[:, :-1], rates[:, 1:])
        lowest = ends.min(axis=1, keepdims=True, initial=np.inf)
        is_open = (ends <= OCTAVE_RATIO * lowest) & (ends < OCTAVE_RATIO * max_rate)
        is_open &= (ends < max_rate * (1 - MIN_GAIN)) | (np.diff(rates) < -MIN_GAIN * max_rate)
        return np.flatnonzero(is_open.any(axis=0))

    def _on_both_sides(self, divisors: Floats) -> Floats:
        """The cost jumps where an inspection passes an atom. Once bracketed, a jump is not taken for curvature."""
        return np.append(divisors, divisors * (1 - _JUMP_WIDTH)) if self.problem.lifetime.atoms else divisors

    def _split(self, gaps: Ints, parts: int) -> Floats:
        lower, upper = self.intervals[gaps, None], self.intervals[gaps + 1, None]
        cuts: Floats = lower * (upper / lower) ** (np.arange(1, parts) / parts)
        return cuts.ravel()

    def _gaps(self) -> tuple[Ints, Floats]:
        """The gaps that do not merely bracket a discontinuity, and their widths on a log scale."""
        widths = np.log1p(np.diff(self.intervals) / self.intervals[:-1])
        gaps = np.flatnonzero(widths > 10 * _JUMP_WIDTH)
        return gaps, widths[gaps]

    def _promising(self, curve: int, max_rate: float) -> Ints:
        """The gaps in which the curve may dip below its best value so far, lowest first."""
        rates, (gaps, widths) = self.rates[curve], self._gaps()
        if gaps.size < 2:
            return gaps[:0]
        ends, lower_bounds = np.minimum(rates[gaps], rates[gaps + 1]), lower_bounds_of(rates, gaps, widths)
        best = min(float(rates.min()), max_rate)
        min_gain = np.where(lower_bounds < self.rates.min(), MIN_GAIN, _MIN_BASELINE_GAIN)
        min_gain[ends == best] = _MIN_GAIN_AT_BEST
        is_open = (best - lower_bounds > best * min_gain) & (widths > MIN_WIDTH)
        lowest_first: Ints = gaps[is_open][np.argsort(ends[is_open], kind="stable")]
        return lowest_first[:MAX_GAPS]


def lower_bounds_of(values: Floats, gaps: Ints, widths: Floats) -> Floats:
    """How low a curve may be within each of two or more gaps, to judge by its curvature and steepness around them."""
    slopes = np.diff(values)[gaps] / widths
    curvatures = np.abs(np.diff(slopes)) / (widths[:-1] + widths[1:])
    curvature, steepness = _running_maximum(curvatures, 4), _running_maximum(np.abs(slopes), 5)
    sag = _SAFETY_FACTOR * curvature * widths  # a parabola falls below its lower end only if this exceeds its slope
    dip = np.where(sag > np.abs(slopes), (sag - np.abs(slopes)) ** 2 / (4 * sag), 0.0)
    lower_bounds: Floats = np.minimum(values[gaps], values[gaps + 1]) - widths * np.minimum(dip, steepness)
    return lower_bounds


def _running_maximum(values: Floats, size: int) -> Floats:
    """Over each `size` neighbours, with two zeros added at either end."""
    padded = np.concatenate(([0.0, 0.0], values, [0.0, 0.0]))
    return reduce(np.maximum, (padded[start : padded.size - size + 1 + start] for start in range(size)))


def _peaks(panels: LifetimePanels) -> tuple[Floats, Floats]:
    """The ages at which failures are most concentrated, and the main divisors of all sharp peaks and knots."""
    ages, masses = panels.edges[1:], panels.lifetime.mass(panels.edges[:-1], panels.edges[1:])
    is_knot = np.isin(ages, panels.lifetime.knots)
    masses = np.where(is_knot, np.maximum(masses, np.append(masses[1:], 0.0)), masses)
    sharpness = np.where(is_knot, np.inf, ages / np.diff(panels.edges))
    sharp = np.flatnonzero((sharpness > _SHARP_PEAK) & (masses > 1e-12))
    sharp = sharp[np.argsort(-masses[sharp], kind="stable")][:_MAX_DIVISORS]
    parts = np.arange(1, _MAX_DIVISORS + 1)
    priority = np.where(parts <= sharpness[sharp, None], np.sqrt(masses[sharp, None]) / parts, 0.0).ravel()
    chosen = np.flatnonzero(priority)
    chosen = chosen[np.argsort(-priority[chosen], kind="stable")[:_MAX_DIVISORS]]
    is_atom = np.isin(ages[sharp], panels.lifetime.atoms) | (sharpness[sharp] > _NEAR_ATOM) & ~is_knot[sharp]
    return ages[sharp[is_atom][:_MAX_PEAKS]], (ages[sharp, None] / parts).ravel()[chosen]
