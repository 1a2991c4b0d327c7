"""The search over intervals: a wide scan, branch and bound where the cost rate oscillates, and Brent's method."""

import heapq
import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from engine.core import Deadline, Floats, Target
from engine.models.delay_time.evaluate import Outcome, evaluate, metrics_of, outcome_of
from engine.models.delay_time.panels import panels_of
from engine.models.delay_time.problem import MAX_INTERVAL, MIN_INTERVAL, Metrics, Policy, Problem
from engine.numerics.constrained_scalar import Point, constrained_minimum

TIE = 1e-9  # relative: a smaller gain is within the error of the evaluation

_MARGIN = 1e12  # the scan runs this many times beyond the problem's own times, each way
_NEAR, _STEP, _FAR_STEP = 100.0, 4.0, 100.0  # its ratio is the first step to within this factor of them
_FINE_STEP = 1.2  # the ratio to which a promising range is split where nothing oscillates
_STEPS_PER_PERIOD = 5  # of an oscillation
_SHARP_WIDTH, _SHARP_MASS = 1 / 1.5, 1e-5  # a panel narrower than this share of the interval makes it oscillate
_PEAK_WIDTH, _PEAK_MASS = 1 / 8, 1e-3  # and one this narrow can make a minimum that lies between the steps
_SWING = 3.0  # times the lag's unevenness at a range's ends: a bound on its effect within the range
_MIN_GAIN = 1e-7  # relative: a range that can hold no more than this is not split
_MAX_EVALUATIONS = 6_000  # in one search
_ZOOMS = 12  # halvings around each minimum that might be the lowest
_KINK_REACH = 1e-5  # relative: a kink this near to the best interval is tried in its place
_JUST_BEFORE = 1 - 1e-11
_BESIDE = 1e-6  # relative: a step that shows the slope


class IntervalSearch:
    """Searches of one problem, which share their evaluations."""

    def __init__(self, problem: Problem, max_interval: float | None) -> None:
        self.problem, self.max_interval = problem, max_interval
        self._outcomes: dict[float, Outcome] = {}
        parts = [panels_of(each) for each in (problem.delay, problem.onset) if each is not None]
        self.short = problem.sensitivity * min(each.edge_at(0.01) for each in parts)
        self.long = sum(each.edge_at(0.9) for each in parts)
        self.highest = max_interval or min(max(self.long, problem.inspection_time) * _MARGIN, MAX_INTERVAL)
        self.lowest = max(min(self.short, self.highest) / _MARGIN, MIN_INTERVAL)

    def outcome(self, interval: float) -> Outcome:
        if interval not in self._outcomes:
            self._outcomes[interval] = outcome_of(self.problem, interval)
        return self._outcomes[interval]

    def metrics(self, interval: float) -> Metrics:
        """Those of `evaluate`. An infinite interval is no inspection."""
        if interval == math.inf:
            return evaluate(self.problem, Policy())
        return metrics_of(self.problem, interval, self.outcome(interval))

    def best(self, target: Target | None, deadline: Deadline, seeds: tuple[float, ...] = ()) -> tuple[Point, bool]:
        """The best interval from `lowest` to `highest` by `Point.rank`, and whether the search was complete."""
        return _Run(self, target, deadline).best(seeds)

    @cached_property
    def _onset_panels(self) -> tuple[Floats, Floats, Floats]:
        """Their upper edges, widths and shares of the mass."""
        assert self.problem.onset is not None
        onset = panels_of(self.problem.onset)
        shares = np.diff(onset.cdf) / onset.risk
        return onset.edges[1:], np.diff(onset.edges), shares

    @cached_property
    def _last_knot(self) -> float:
        assert self.problem.onset is not None
        onset = panels_of(self.problem.onset)
        before = np.append(0.0, onset.cdf[:-1])
        return float(onset.edges[onset.is_knot & (before < onset.risk * (1 - _SHARP_MASS / 100))].max(initial=0))

    def periods(self, low: float, high: float) -> float:
        """How many times the metrics oscillate between two intervals."""
        ends, widths, shares = self._onset_panels
        sharp = ends[(widths < _SHARP_WIDTH * high) & (shares > _SHARP_MASS) & (widths < ends / 2)]
        return max(self._last_knot, float(sharp.max(initial=0))) * (1 / low - 1 / high)

    def alignments(self, low: float, high: float) -> list[float]:
        """The intervals between these that put an inspection at a narrow peak of the onset, or at a kink. They are
        under a period apart."""
        ends, widths, shares = self._onset_panels
        ages = np.append(ends[(widths < _PEAK_WIDTH * low) & (shares > _PEAK_MASS)], self._kinks_from_atoms)
        intervals = ages / np.maximum(np.ceil(ages / high), 1)
        return sorted(set(intervals[(intervals > low) & (intervals < high)].tolist()))

    @cached_property
    def _kinks_from_atoms(self) -> Floats:
        """The ages of the onset's atoms, and just before those at which an atom of the delay then fails. The metrics
        jump there, so each has a neighbour on its good side, which shows a minimum that lies beside it."""
        atoms = np.array(self.problem.onset.atoms if self.problem.onset else ())
        failures = np.add.outer(atoms, self.problem.delay.atoms).ravel()
        return np.concatenate((atoms, atoms * (1 + _BESIDE), failures * _JUST_BEFORE, failures * (1 - _BESIDE)))

    def kinks_near(self, interval: float) -> list[float]:
        """The intervals very near to this one that divide a knot, the nearest first."""
        ages = np.concatenate((self.problem.delay.knots, self.problem.onset.knots if self.problem.onset else ()))
        kinks = ages / np.maximum(np.rint(ages / interval), 1)
        near = kinks[(np.abs(kinks - interval) < _KINK_REACH * interval) & (kinks <= self.highest)]
        return sorted(set(near.tolist()), key=lambda kink: abs(kink - interval))[:3]

    def extremes(self, low: float, high: float) -> list[Metrics]:
        """Metrics between which lie those of a component at any interval from `low` to `high`."""
        first, last, ratio = self.outcome(low), self.outcome(high), high / low
        atoms, swing = first.atom_share, _SWING * max(first.unevenness, last.unevenness)
        spread = swing * max(each.fails_range[1] - each.fails_range[0] for each in (first, last))
        least = max(first.smooth_fails - spread + atoms * first.fails_range[0], first.fails_range[0])
        most = min(last.smooth_fails + spread + atoms * last.fails_range[1], last.fails_range[1])
        swing = min(swing + atoms, 1.0)
        shift = swing * (last.hidden_range[1] - last.hidden_range[0])
        longest = min((first.hidden_time + shift) * ratio, last.hidden_range[1])
        shortest = max(first.hidden_time - shift, first.hidden_range[0])
        sparse = high, max(first.inspections / ratio - 2 * swing, 0.0), longest
        dense = low, last.inspections * ratio + 2 * swing, shortest
        return [
            metrics_of(self.problem, interval, Outcome(fails, 1 - fails, inspections, hidden_time))
            for fails, (interval, inspections, hidden_time) in product((least, most), (sparse, dense))
        ]

    def least_loss(self, interval: float) -> float:
        """A lower bound on the loss at this interval and all shorter ones: that of the inspections alone."""
        problem, rate = self.problem, 1 / (interval + self.problem.inspection_time)
        if problem.costs is None:
            return rate
        return problem.costs.inspection * (rate - (1 / panels_of(problem.onset).mean if problem.onset else 0))


class _Run:
    """One search, under one target or none."""

    def __init__(self, search: IntervalSearch, target: Target | None, deadline: Deadline) -> None:
        self._search, self._target, self._deadline = search, target, deadline
        self._points: dict[float, Point] = {}
        self._to_beat = (math.inf, math.inf) if search.max_interval else self._point(math.inf).rank

    def _judge(self, metrics: Metrics) -> tuple[float, float]:
        return metrics.loss, self._target.excess(metrics) if self._target else 0.0

    def _measure(self, interval: float) -> tuple[float, float]:
        return self._judge(self._search.metrics(interval))

    def _point(self, interval: float) -> Point:
        return Point(interval, *self._measure(interval))

    def _add(self, interval: float) -> None:
        self._points[interval] = point = self._point(interval)
        self._to_beat = min(self._to_beat, point.rank)

    @property
    def _must_stop(self) -> bool:
        return self._deadline.expired or len(self._points) > _MAX_EVALUATIONS

    def best(self, seeds: tuple[float, ...]) -> tuple[Point, bool]:
        search = self._search
        for seed in seeds:
            self._add(seed)
        self._scan()
        if search.problem.onset is not None:
            self._branch_and_bound()
            self._zoom()
        is_complete = not self._must_stop
        found = constrained_minimum(self._measure, np.array(sorted(self._points)), self._deadline.extended(0.2))
        kinks = [self._point(kink) for kink in search.kinks_near(found.x)]
        # Where the loss is level, the longest interval allowed or a round one is the better answer.
        for other in (*([self._point(search.highest)] if search.max_interval else []), *kinks):
            if replace(other, loss=other.loss * (1 - 1e-12)).rank <= found.rank:
                return other, is_complete
        return found, is_complete

    def _scan(self) -> None:
        """Downwards, until the inspections alone cost more than the best so far."""
        search, interval = self._search, self._search.highest
        self._add(interval * (1 - _BESIDE))  # shows a minimum that lies just below the highest
        while True:
            self._add(interval)
            is_past = self._to_beat[0] == 0 and search.least_loss(interval) > self._to_beat[1]
            if interval <= search.lowest or self._deadline.expired or (is_past and interval < search.highest):
                return
            is_near = search.short / _NEAR < interval < search.long * _NEAR * _FAR_STEP
            interval = max(interval / (_STEP if is_near else _FAR_STEP), search.lowest)

    def _bound(self, low: float, high: float) -> tuple[float, float]:
        """The best rank that an interval between these might have."""
        losses, excesses = zip(*map(self._judge, self._search.extremes(low, high)), strict=True)
        return max(min(excesses), 0.0), min(losses)

    def _could_gain(self, bound: tuple[float, float]) -> bool:
        excess, loss = self._to_beat
        if excess > 0:
            return bound[0] < excess - _MIN_GAIN * max(excess, abs(self._target.limit) if self._target else 0)
        return bound[0] == 0 and bound[1] < loss * (1 - _MIN_GAIN)

    def _branch_and_bound(self) -> None:
        """Splits the most promising range, until each that could hold a gain is finer than the oscillation."""
        search = self._search
        ranges = [(self._bound(*each), *each) for each in pairwise(sorted(self._points))]
        heapq.heapify(ranges)
        while ranges and not self._must_stop:
            bound, low, high = heapq.heappop(ranges)
            if not self._could_gain(bound):
                continue
            is_wide = high > _FINE_STEP * low and search.short / _NEAR < high and low < search.long * _STEP
            if is_wide or search.periods(low, high) > 1 / _STEPS_PER_PERIOD:
                self._add(middle := math.sqrt(low * high))
                for each in ((low, middle), (middle, high)):
                    heapq.heappush(ranges, (self._bound(*each), *each))
            else:
                for interval in search.alignments(low, high):
                    if not self._must_stop:
                        self._add(interval)

    def _zoom(self) -> None:
        """Halves the steps beside each local minimum, of the loss or of the excess, that might hold a gain. Only the
        lowest few are refined after this."""
        for _ in range(_ZOOMS):
            points = [self._points[interval] for interval in sorted(self._points)]
            dips = [
                each
                for each in zip(points, points[1:], points[2:], strict=False)
                if any(map(self._could_gain, _dip_bounds(*each)))
            ]
            if len(dips) < 2:
                return
            for low, middle, high in dips:
                if not self._must_stop:
                    self._add((low.x + middle.x) / 2)
                    self._add((middle.x + high.x) / 2)


def _dip_bounds(low: Point, middle: Point, high: Point) -> list[tuple[float, float]]:
    """The ranks that might lie beside the middle point, if the loss or the excess has a minimum there: either is taken
    to fall below it by no more than it rises to a neighbour."""
    bounds, least_excess = [], max(min(low.excess, middle.excess, high.excess), 0.0)
    if middle.loss <= min(low.loss, high.loss):
        bounds.append((least_excess, 2 * middle.loss - max(low.loss, high.loss)))
    if 0 < middle.excess <= min(low.excess, high.excess):
        excess = 2 * middle.excess - max(low.excess, high.excess)
        bounds.append((max(excess, 0.0), min(low.loss, middle.loss, high.loss)))
    return bounds
