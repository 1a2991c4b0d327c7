"""The search over inspection intervals under a target.

Each interval gets the best age that meets the target. As the interval grows that age must drop by whole intervals, so
the cost is a saw-tooth, whose minima a multiplier on the metric would skip. Mixing the two counts on either side of the
limit gives a continuous curve below the teeth that touches each of their tips. A gap of the scan is split for as long
as it may hold both a policy that meets the target and, by that curve, a lower cost.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.core import Flags, Floats, Ints, Target
from engine.models.replacement.cheapest import shortest_interval
from engine.models.replacement.interval_scan import (
    MAX_GAPS,
    MIN_GAIN,
    MIN_WIDTH,
    OCTAVE_RATIO,
    IntervalScan,
    lower_bounds_of,
)
from engine.models.replacement.target_counts import COST_METRICS, curves_under

_MIN_BASELINE_GAIN = 1e-3  # relative, on a curve that can only give a baseline; its best point is refined afterwards
_SMOOTH_RATIO = 1.5  # the most by which a peak that is no atom lowers the cost within an octave
_TINY, _HUGE = 1e-300, 1e300  # keep logarithms finite


@dataclass
class TargetScan(IntervalScan):
    """The three curves, each with its excess over the target. `max_rate` is that of a policy that meets it."""

    target: Target = field(kw_only=True)

    @property
    def excesses(self) -> Floats:
        return self.table[5:]

    @property
    def allowed_rates(self) -> Floats:
        """`rates`, but infinite where the target is missed."""
        return np.where(self.excesses <= 0, self.rates, np.inf)

    def best_index(self, curve: int) -> int:
        """Where the curve is lowest within the target, or else nearest to it."""
        rates = self.allowed_rates[curve]
        return self._lowest(rates) if rates.min() < np.inf else int(self.excesses[curve].argmin())

    def _measure(self, intervals: Floats) -> Floats:
        found = curves_under(self.problem, self.target, intervals)
        return np.vstack((found.losses, found.counts, found.relaxed, found.excesses))

    def _scaled_excesses(self, curve: int) -> Floats:
        """Of the same sign, and on a log scale far from the limit, where most metrics are powers of the interval."""
        shares: Floats = np.clip(self.excesses[curve] / max(abs(self.target.limit), _TINY), -_HUGE, _HUGE)
        return np.arcsinh(shares)

    def _worth_trying(self, divisors: Floats, max_rate: float) -> Floats:
        """Those at which the cost may be low enough. At an atom's divisor, all of it but the visits' own may vanish."""
        best = min(float(self.allowed_rates.min()), max_rate)
        if best == math.inf or not divisors.size:
            return divisors
        if self.problem.lifetime.atoms and best > 0:
            return divisors[divisors >= shortest_interval(self.problem, 2 * best)]
        after, rates = np.searchsorted(self.intervals, divisors), self.rates[self.curves]
        own = np.minimum(self.allowed_rates[self.curves].min(axis=1, keepdims=True), 2 * best)
        is_low: Flags = (np.minimum(rates[:, after - 1], rates[:, after]) <= _SMOOTH_RATIO * own).any(axis=0)
        return divisors[is_low]

    def _open_octaves(self, max_rate: float) -> Ints:
        (gaps, widths), is_open = self._gaps(), []
        ratio = OCTAVE_RATIO if self.problem.lifetime.atoms else _SMOOTH_RATIO
        for curve in self.curves:
            rates, excesses = self.rates[curve], self._scaled_excesses(curve)
            best = min(float(self.allowed_rates[curve].min()), max_rate)
            is_near: Flags = lower_bounds_of(excesses, gaps, widths) <= max(excesses.min(), 0.0)
            is_near &= (best < math.inf) | (self.allowed_rates.min() == math.inf)
            is_flat = (np.abs(np.diff(rates)) <= MIN_GAIN * rates[1:]) & (np.abs(np.diff(excesses)) <= MIN_GAIN)
            is_low = np.minimum(rates[gaps], rates[gaps + 1]) <= ratio * best
            is_open.append(is_near & is_low & ~is_flat[gaps])
        return gaps[np.any(is_open, axis=0)]

    def _promising(self, curve: int, max_rate: float) -> Ints:
        """The gaps that may hold a better policy within the target or, while none is known, one nearer to it."""
        (gaps, widths), excesses = self._gaps(), self._scaled_excesses(curve)
        if gaps.size < 2:
            return gaps[:0]
        least_excesses, overall = lower_bounds_of(excesses, gaps, widths), min(self.allowed_rates.min(), max_rate)
        if overall == math.inf:
            nearest = min(self._scaled_excesses(each).min() for each in self.curves)
            bounds, is_open = least_excesses, least_excesses < nearest - min(MIN_GAIN, nearest / 10)
        else:
            bounds, own = self._least_log_rates(curve, gaps, widths), min(self.allowed_rates[curve].min(), max_rate)
            is_open = bounds < _log(overall) - MIN_GAIN
            if curve < 2 and own < math.inf:
                is_open |= bounds < _log(own) - _MIN_BASELINE_GAIN
            is_open &= least_excesses <= 0
        is_open &= widths > MIN_WIDTH
        ends = np.minimum(excesses[gaps], excesses[gaps + 1])
        lowest_first: Ints = gaps[is_open][np.lexsort((bounds[is_open], ends[is_open] > 0))]
        return lowest_first[:MAX_GAPS]

    def _least_log_rates(self, curve: int, gaps: Ints, widths: Floats) -> Floats:
        bounds = lower_bounds_of(_log(self.rates[curve]), gaps, widths)
        if curve == 2:
            relaxed = lower_bounds_of(_log(self.table[4]), gaps, widths)
            is_one_tooth = (np.diff(self.counts) == 0) & ~np.diff(self.excesses[2] <= 0)
            bounds = np.where(is_one_tooth[gaps], np.maximum(bounds, relaxed), relaxed)
        if self.target.metric in COST_METRICS and self.target.sign < 0:
            scale = self.problem.discount_rate if self.target.metric == "present_value" else 1.0
            bounds = np.maximum(bounds, _log(self.target.limit * scale))
        return np.maximum(bounds, _log(0.0))


def _log(rates: Floats | float) -> Floats:
    logs: Floats = np.log(np.clip(rates, _TINY, _HUGE))
    return logs
