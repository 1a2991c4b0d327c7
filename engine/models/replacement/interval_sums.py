"""The cost rate with hidden failures, for many inspection intervals and ages at once.

Each row has one interval, and a rising list of counts of intervals (padded by repeating the last) that cut the unit's
life into runs. A run is either one interval or lies within a smooth panel of the lifetime.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.models.replacement.problem import Metrics, Policy, Problem
from engine.numerics.gauss_sums import sum_rule

# An inspection meant to fall on an atom of the lifetime must not round to just before it.
ATOM_NUDGE = 1 + 2**-50

_FALSE_ALARM_LEVELS = np.array([2, 4, 6, 9, 13, 18, 25, 35, 50, 75])
_MAX_INTERVALS = 1e300
_SPLITS = np.linspace(0, 1, 9)
_LONG_RUN = 200
_RUNS_AT_ONCE = 5_000


@dataclass(frozen=True)
class Tally:
    """What has accumulated by each of `counts` intervals."""

    intervals: Floats  # one column
    counts: Floats
    begun: Floats  # the mean number of intervals begun
    downtime: Floats


@dataclass(frozen=True)
class Choices:
    """Cost rates for each inspection interval."""

    never: Floats  # with no age replacement
    uninspected: Floats  # replacing at the end of the first interval
    aged: Floats  # replacing at the best age
    counts: Floats  # that age, in intervals


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    interval, count = policy.interval or policy.age, policy.intervals_per_age
    if interval is None:
        return Metrics(problem.costs.downtime * (1 - problem.life.never_fails), None, problem.life.never_fails)
    tally = _tally_life(problem, np.array([[interval]]), count)
    if policy.age is None:
        rates, begun = _never(problem, tally)
    else:
        rates, begun = _aged_rates(problem, tally)[:, -1], tally.begun[:, -1]
    cycle = interval * float(begun[0])
    availability = max(0.0, 1 - float(tally.downtime[0, -1]) / cycle)
    return Metrics(float(rates[0]), cycle if cycle < math.inf else None, availability)


def choices(problem: Problem, intervals: Floats) -> Choices:
    tally = _tally_life(problem, intervals[:, None], math.inf)
    never = _never(problem, tally)[0]
    if problem.costs.planned is None:
        ruled_out = np.full(intervals.size, np.inf)
        return Choices(never, ruled_out, ruled_out, ruled_out)
    rates = _aged_rates(problem, tally)
    return Choices(never, rates[:, 1], *_best_counts(problem, tally, rates))


def _best_counts(problem: Problem, tally: Tally, rates: Floats) -> tuple[Floats, Floats]:
    """Splits the runs on each side of every promising local minimum, until its neighbours are whole counts away."""
    rows = np.arange(rates.shape[0])
    best, counts = np.full(rows.size, np.inf), np.ones(rows.size)
    is_even = False
    while True:
        columns = rates.argmin(axis=1)
        least = rates[np.arange(rows.size), columns]
        np.minimum.at(best, rows, least)
        winners = np.flatnonzero(least == best[rows])
        counts[rows[winners]] = tally.counts[winners, columns[winners]]

        lengths = np.diff(tally.counts)
        is_dip = _dips(rates, best[rows, None], is_even)
        is_long = lengths > np.maximum(1, 1e-8 * tally.counts[:, 1:])
        growth = tally.begun[:, 1:] / tally.begun[:, :-1]
        may_hide_one = (growth > 1.1) & (rates[:, :-1] < growth * best[rows, None])  # a cycle's cost rises with age
        row, column = np.nonzero((is_dip[:, :-1] | is_dip[:, 1:] | may_hide_one) & is_long)
        if not row.size:
            return best, counts
        cuts = _distinct(np.round(tally.counts[row, column, None] + lengths[row, column, None] * _SPLITS))
        before = tally.begun[row, column, None], tally.downtime[row, column, None]
        tally, rows = _tally(problem, tally.intervals[row], cuts, *before), rows[row]
        rates, is_even = _aged_rates(problem, tally), True


def _dips(rates: Floats, best: Floats, is_even: bool) -> Flags:
    """Local minima, deeper than rounding, beside which a rate may lie below `best`."""
    padded = np.hstack((rates[:, :1], rates, rates[:, -1:]))
    before, after = padded[:, :-2], padded[:, 2:]
    depths = np.maximum(before, after) - rates
    floors = rates - depths if is_even else rates / 1.2
    is_dip: Flags = (rates <= before) & (rates <= after) & (depths > 1e-13 * rates) & (floors <= best)
    return is_dip


def _aged_rates(problem: Problem, tally: Tally) -> Floats:
    costs, passes = problem.costs, np.maximum(tally.counts - 1, 0)
    log_last = passes * problem.log_pass + problem.life.log_survival(passes * _nudged(problem, tally.intervals))
    last = np.exp(log_last)
    replacing = (costs.planned or 0.0) * last - costs.unplanned * np.expm1(log_last)
    once = (replacing + costs.downtime * tally.downtime) / tally.begun
    rates = (once + costs.inspection * (1 - last / tally.begun)) / tally.intervals
    return np.where(tally.counts > 0, rates, np.inf)


def _never(problem: Problem, tally: Tally) -> tuple[Floats, Floats]:
    """The cost rate and the mean number of intervals in a cycle."""
    costs, intervals, begun = problem.costs, tally.intervals[:, 0], tally.begun[:, -1]
    if problem.specificity == 1:
        begun = begun + problem.life.working.onward_from(tally.counts[:, -1] * intervals) / intervals
    return (costs.inspection + (costs.unplanned + costs.downtime * tally.downtime[:, -1]) / begun) / intervals, begun


def _tally_life(problem: Problem, intervals: Floats, count: float) -> Tally:
    """From new to `count` intervals or, if that is infinite, until nothing more happens."""
    edges = problem.life.lived_edges if count == math.inf else problem.life.edges
    holding = np.minimum(np.floor(edges / _nudged(problem, intervals)), _MAX_INTERVALS)
    cuts, end = np.hstack((holding, holding + 1)), holding[:, -1:] + 1
    if problem.specificity < 1:
        alarms = np.tile(np.ceil(_FALSE_ALARM_LEVELS / -problem.log_pass), (intervals.size, 1))
        cuts = np.hstack((cuts, alarms))
        end = alarms[:, -1:] if problem.life.never_fails else np.minimum(end, alarms[:, -1:])
    final = end if count == math.inf else np.full(end.shape, count)
    cuts = np.hstack((np.minimum(cuts, np.minimum(end, final)), final))
    return _tally(problem, intervals, _distinct(np.sort(cuts)), 0.0, 0.0)


def _tally(problem: Problem, intervals: Floats, counts: Floats, begun: Floats | float, down: Floats | float) -> Tally:
    """`begun` and `down` have accumulated by each row's first count."""
    gains = np.zeros((2, *counts.shape))
    lengths, steps = np.diff(counts), intervals[:, 0]
    rows, columns = np.nonzero(lengths)
    for start in range(0, rows.size, _RUNS_AT_ONCE):
        row, column = rows[start : start + _RUNS_AT_ONCE], columns[start : start + _RUNS_AT_ONCE]
        nodes, weights = sum_rule(lengths[row, column])
        run, node = np.nonzero(weights)
        passes, step = counts[row, column][run] + nodes[run, node], steps[row][run]
        shares = weights[run, node] * np.exp(passes * problem.log_pass)
        logs = problem.life.log_survival(passes * _nudged(problem, step))
        failed, brief = np.empty(run.size), (lengths[row, column] > _LONG_RUN)[run]
        starts, ends = passes * step, (passes + 1) * step
        failed[brief] = problem.life.time_failed_briefly(starts[brief], step[brief])
        failed[~brief] = problem.life.time_failed(starts[~brief], ends[~brief], logs[~brief])
        gains[0, row, column + 1] = np.bincount(run, shares * np.exp(logs))
        gains[1, row, column + 1] = np.bincount(run, shares * failed)
    totals = gains.cumsum(axis=2)
    return Tally(intervals, counts, begun + totals[0], down + totals[1])


def _distinct(counts: Floats) -> Floats:
    """Moves the repeats in each sorted row to its end, and drops the columns that no row needs."""
    is_new = np.diff(counts, prepend=-1.0) > 0
    return np.sort(np.where(is_new, counts, counts[:, -1:]))[:, : is_new.sum(axis=1).max()]


def _nudged(problem: Problem, intervals: Floats) -> Floats:
    return intervals * ATOM_NUDGE if problem.lifetime.atoms else intervals
