"""The search over inspection intervals.

The cost rate has many local minima in the interval: one for each number of inspections before the planned replacement,
and one wherever an inspection lands just after a sharp peak of the lifetime. So the whole range is scanned, together
with the intervals that divide those peaks, and each gap of the scan is split for as long as the curvature around it
leaves room for a lower value.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.models.replacement import interval_sums as hidden
from engine.models.replacement.panels import Life
from engine.models.replacement.problem import Policy, Problem

_OCTAVE_SPLITS = 12
_GAP_SPLITS = 8
_MAX_ROUNDS = 100
_MAX_GAPS = 24  # split in one round, for each curve
_MAX_DIVISORS = 600
_MAX_PEAKS = 50
_PANELS_AT_ONCE = 20_000
_POLISH = 1e-13  # the relative gain worth seeking beside the best point
_RIVAL = 1e-7  # and anywhere else
_OUTCLASSED = 1e-5  # on a curve that can only give a baseline
_NARROWEST = 1e-10
_CLIFF = 1e-13
_CAUTION = 6  # how much more bent a gap may be than its neighbourhood shows


@dataclass
class Scan:
    """Three curves over `intervals`, the rows of `rates`: no age replacement, no inspection, and the best age."""

    problem: Problem
    deadline: Deadline
    intervals: Floats = field(default_factory=lambda: np.empty(0))
    rates: Floats = field(default_factory=lambda: np.empty((3, 0)))
    counts: Floats = field(default_factory=lambda: np.empty(0))
    finished: bool = True

    def best_policies(self) -> tuple[Policy, ...]:
        """One for each curve; only the first if age replacement is ruled out."""
        # Of equals, the longest: fewer inspections, and an atom's divisor in place of the point just below it.
        best = [np.flatnonzero(curve <= curve.min() * (1 + 2 * _CLIFF))[-1] for curve in self.rates]
        never, uninspected, aged = self.intervals[best].tolist()
        if self.problem.costs.planned is None:
            return (Policy(None, never),)
        count = self.counts[best[2]].item()
        return Policy(None, never), Policy(uninspected, uninspected), Policy(count * aged, aged)

    def add(self, intervals: Floats) -> None:
        intervals = np.setdiff1d(intervals, self.intervals)
        at_once = max(1, _PANELS_AT_ONCE // self.problem.life.lived_edges.size)
        for start in range(0, intervals.size, at_once):
            if self.intervals.size and self.deadline.expired:
                self.finished = False
                break
            some = intervals[start : start + at_once]
            found = hidden.choices(self.problem, some)
            order = np.argsort(np.append(self.intervals, some))
            self.intervals = np.append(self.intervals, some)[order]
            self.rates = np.hstack((self.rates, [found.never, found.uninspected, found.aged]))[:, order]
            self.counts = np.append(self.counts, found.counts)[order]

    def search(self, shortest: float, longest: float, ceiling: float) -> None:
        """Rates from `ceiling` up are of no interest."""
        self.add(np.geomspace(shortest, longest, 2 + math.ceil(math.log2(longest / shortest))))
        curves = [0] if self.problem.costs.planned is None else [0, 1, 2]
        ends = np.minimum(self.rates[curves, :-1], self.rates[curves, 1:])
        is_open = (ends <= 3 * ends.min(axis=1, keepdims=True, initial=np.inf)) & (ends < 3 * ceiling)
        is_open &= (ends < ceiling * (1 - _RIVAL)) | (np.diff(self.rates[curves]) < -_RIVAL * ceiling)
        gaps = np.flatnonzero(is_open.any(axis=0))
        peaks, divisors = _peaks(self.problem.life)
        divisors = divisors[(divisors > shortest) & (divisors < longest)]
        self.add(np.append(self._split(gaps, _OCTAVE_SPLITS), self._on_both_sides(divisors)))
        for done in range(_MAX_ROUNDS):
            gaps = np.unique(np.concatenate([self._promising(self.rates[curve], ceiling) for curve in curves]))
            if not gaps.size or not self.finished:
                return
            divisors = peaks[:, None] / (np.floor(peaks[:, None] / self.intervals[gaps + 1] * (1 + _CLIFF / 2)) + 1)
            divisors = divisors[divisors > self.intervals[gaps]]
            self.add(np.append(self._split(gaps, _GAP_SPLITS), self._on_both_sides(divisors)))
            self.deadline.report(done, _MAX_ROUNDS)
        self.finished = False

    def _on_both_sides(self, divisors: Floats) -> Floats:
        """The cost jumps where an inspection passes an atom. Fenced in, a jump is not taken for a bend."""
        return np.append(divisors, divisors * (1 - _CLIFF)) if self.problem.lifetime.atoms else divisors

    def _split(self, gaps: Ints, parts: int) -> Floats:
        lower, upper = self.intervals[gaps, None], self.intervals[gaps + 1, None]
        cuts: Floats = lower * (upper / lower) ** (np.arange(1, parts) / parts)
        return cuts.ravel()

    def _promising(self, rates: Floats, ceiling: float) -> Ints:
        """The gaps in which the curve may dip below its best value so far, lowest first."""
        widths = np.log1p(np.diff(self.intervals) / self.intervals[:-1])
        gaps = np.flatnonzero(widths > 10 * _CLIFF)
        if gaps.size < 2:
            return gaps[:0]
        widths, ends = widths[gaps], np.minimum(rates[gaps], rates[gaps + 1])
        slopes = np.diff(rates)[gaps] / widths
        bends = np.abs(np.diff(slopes)) / (widths[:-1] + widths[1:])
        bend = sliding_window_view(np.pad(bends, 2), 4).max(axis=1)
        steepness = sliding_window_view(np.pad(np.abs(slopes), 2), 5).max(axis=1)
        best = min(float(rates.min()), ceiling)
        sag = _CAUTION * bend * widths  # a parabola this bent dips below its lower end only if this outweighs its slope
        dip = np.where(sag > np.abs(slopes), (sag - np.abs(slopes)) ** 2 / (4 * sag), 0.0)
        floors = ends - widths * np.minimum(dip, steepness)
        worthwhile = np.where(floors < self.rates.min(), _RIVAL, _OUTCLASSED)
        is_open = (best - floors > best * np.where(ends == best, _POLISH, worthwhile)) & (widths > _NARROWEST)
        lowest_first: Ints = gaps[is_open][np.argsort(ends[is_open], kind="stable")]
        return lowest_first[:_MAX_GAPS]


def _peaks(life: Life) -> tuple[Floats, Floats]:
    """The ages at which failures bunch most tightly, and the main divisors of all sharp peaks and knots."""
    ages, masses = life.edges[1:], life.lifetime.mass(life.edges[:-1], life.edges[1:])
    is_knot = np.isin(ages, life.lifetime.knots)
    masses = np.where(is_knot, np.maximum(masses, np.append(masses[1:], 0.0)), masses)
    sharpness = np.where(is_knot, np.inf, ages / np.diff(life.edges))
    sharp = np.flatnonzero((sharpness > 15) & (masses > 1e-12))
    sharp = sharp[np.argsort(-masses[sharp], kind="stable")][:_MAX_DIVISORS]
    parts = np.arange(1, _MAX_DIVISORS + 1)
    worth = np.where(parts <= sharpness[sharp, None], np.sqrt(masses[sharp, None]) / parts, 0.0).ravel()
    chosen = np.flatnonzero(worth)
    chosen = chosen[np.argsort(-worth[chosen], kind="stable")[:_MAX_DIVISORS]]
    is_atom = np.isin(ages[sharp], life.lifetime.atoms) | (sharpness[sharp] > 100) & ~is_knot[sharp]
    return ages[sharp[is_atom][:_MAX_PEAKS]], (ages[sharp, None] / parts).ravel()[chosen]
