"""The search over inspection intervals.

The cost rate has many local minima in the interval: one for each number of inspections before the planned replacement,
and one wherever an inspection lands just after a sharp peak of the lifetime. So the whole range is scanned, together
with the intervals that divide those peaks, and each gap of the scan is split for as long as the curvature around it
leaves room for a lower value.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats, Ints
from engine.effort import Effort
from engine.replacement import hidden
from engine.replacement.life import Life
from engine.replacement.problem import Policy, Problem

_OCTAVE_SPLITS = 12
_GAP_SPLITS = 8
_MOST_ROUNDS = 40
_MOST_GAPS = 24  # split in one round, for each curve
_MOST_DIVISORS = 600
_MOST_SNAPS = 3
_PANELS_AT_ONCE = 20_000
_POLISH = 1e-13  # the relative gain worth seeking beside the best point
_RIVAL = 1e-8  # and anywhere else
_NARROWEST = 1e-10


@dataclass
class Scan:
    """Three curves over `intervals`, the rows of `rates`: no age replacement, no inspection, and the best age."""

    problem: Problem
    effort: Effort
    intervals: Floats = field(default_factory=lambda: np.empty(0))
    rates: Floats = field(default_factory=lambda: np.empty((3, 0)))
    counts: Floats = field(default_factory=lambda: np.empty(0))
    finished: bool = True

    def best_policies(self) -> tuple[Policy, ...]:
        """One for each curve; only the first if age replacement is ruled out."""
        never, uninspected, aged = (self.intervals[curve.argmin()].item() for curve in self.rates)
        if self.problem.costs.planned is None:
            return (Policy(None, never),)
        count = self.counts[self.rates[2].argmin()].item()
        return Policy(None, never), Policy(uninspected, uninspected), Policy(count * aged, aged)

    def add(self, intervals: Floats) -> None:
        intervals = np.setdiff1d(intervals, self.intervals)
        at_once = max(1, _PANELS_AT_ONCE // self.problem.life.edges.size)
        for start in range(0, intervals.size, at_once):
            if self.intervals.size and self.effort.expired:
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
        self.add(np.append(self._split(gaps, _OCTAVE_SPLITS), divisors[(divisors > shortest) & (divisors < longest)]))
        for done in range(_MOST_ROUNDS):
            gaps = np.unique(np.concatenate([_promising(self.intervals, self.rates[c], ceiling) for c in curves]))
            if not gaps.size or not self.finished:
                return
            cuts = self._split(gaps, _GAP_SPLITS)
            snapped = peaks[:, None] / np.ceil(peaks[:, None] / cuts)
            self.add(np.append(cuts, snapped[snapped > shortest]))
            self.effort.report(done, _MOST_ROUNDS)
        self.finished = False

    def _split(self, gaps: Ints, parts: int) -> Floats:
        lower, upper = self.intervals[gaps, None], self.intervals[gaps + 1, None]
        cuts: Floats = lower * (upper / lower) ** (np.arange(1, parts) / parts)
        return cuts.ravel()


def _promising(intervals: Floats, rates: Floats, ceiling: float) -> Ints:
    """The gaps in which the curve may dip below its best value so far, lowest first."""
    if intervals.size < 3:
        return np.empty(0, np.intp)
    widths = np.log1p(np.diff(intervals) / intervals[:-1])
    rises = np.diff(rates)
    slopes = np.where(widths > _NARROWEST / 100, rises / widths, np.nan)
    bends = np.pad(np.nan_to_num(np.abs(np.diff(slopes)) / (widths[:-1] + widths[1:])), 2, mode="edge")
    bend = np.maximum(np.maximum(bends[:-3], bends[1:-2]), np.maximum(bends[2:-1], bends[3:]))
    swings = np.pad(np.abs(rises), 3)
    swing = np.lib.stride_tricks.sliding_window_view(swings, 7).max(axis=1)
    ends, best = np.minimum(rates[:-1], rates[1:]), min(float(rates.min()), ceiling)
    room = best - ends + np.minimum(bend * widths**2, 2 * swing)
    gaps = np.flatnonzero((room > best * np.where(ends == best, _POLISH, _RIVAL)) & (widths > _NARROWEST))
    return gaps[np.argsort(ends[gaps], kind="stable")][:_MOST_GAPS]


def _peaks(life: Life) -> tuple[Floats, Floats]:
    """The few heaviest ages at which failures bunch or their density jumps, and the main divisors of all such ages."""
    ages, masses = life.edges[1:], life.lifetime.mass(life.edges[:-1], life.edges[1:])
    is_knot = np.isin(ages, life.lifetime.knots)
    masses = np.where(is_knot, np.maximum(masses, np.append(masses[1:], 0.0)), masses)
    sharpness = np.where(is_knot, np.inf, ages / np.diff(life.edges))
    sharp = np.flatnonzero((sharpness > 15) & (masses > 1e-12))
    sharp = sharp[np.argsort(-masses[sharp], kind="stable")][:_MOST_DIVISORS]
    parts = np.arange(1, _MOST_DIVISORS + 1)
    worth = np.where(parts <= sharpness[sharp, None], np.sqrt(masses[sharp, None]) / parts, 0.0).ravel()
    chosen = np.flatnonzero(worth)
    chosen = chosen[np.argsort(-worth[chosen], kind="stable")[:_MOST_DIVISORS]]
    is_atom = np.isin(ages[sharp], life.lifetime.atoms) | (sharpness[sharp] > 100) & ~is_knot[sharp]
    return ages[sharp[is_atom][:_MOST_SNAPS]], (ages[sharp, None] / parts).ravel()[chosen]
