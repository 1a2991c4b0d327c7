"""The cost rate with hidden failures, for many inspection intervals and ages at once.

Each row has one interval, and a rising list of counts of intervals (padded by repeating the last) that cut the unit's
life into runs. A run is either one interval or lies within a smooth panel of the lifetime.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats
from engine.models.replacement.problem import ATOM_MARGIN, Problem
from engine.numerics.gauss_sums import sum_rule

_FALSE_ALARM_LEVELS = np.array([2, 4, 6, 9, 13, 18, 25, 35, 50, 75])  # runs also end here, to keep pⁱ smooth in each
_MAX_INTERVALS = 1e300  # keeps counts finite
_SPLITS = np.linspace(0, 1, 9)  # the search for the best count cuts a run into eight
_LONG_RUN = 200  # each interval of a longer run is so short that a difference of survivals would cancel
_RUNS_AT_ONCE = 5_000  # bounds memory
_MAX_GROWTH = 1.1  # a run over which the mean cycle grows by more may hold a minimum that its ends do not show
_MAX_DEPTH = 1.2  # the factor by which the rate may fall beside a local minimum among unevenly spaced counts


@dataclass(frozen=True)
class PartialSums:
    """The sums over the first `counts` intervals of a cycle. Arrays are [inspection interval, count]."""

    intervals: Floats  # one column
    counts: Floats
    begun: Floats  # the mean number of intervals begun
    downtime: Floats


@dataclass(frozen=True)
class CostRates:
    """Cost rates for each inspection interval."""

    run_to_failure: Floats
    no_inspection: Floats  # replacing at the end of the first interval
    best_age: Floats
    counts: Floats  # that age, in intervals


def cost_rates(problem: Problem, intervals: Floats) -> CostRates:
    """The cost per unit time of three kinds of policy at each of `intervals`; infinite where a kind is ruled out."""
    sums = sum_intervals(problem, intervals[:, None], math.inf)
    run_to_failure = rates_without_age(problem, sums)[0]
    if problem.costs.planned is None:
        ruled_out = np.full(intervals.size, np.inf)
        return CostRates(run_to_failure, ruled_out, ruled_out, ruled_out)
    rates = rates_at_ages(problem, sums)
    return CostRates(run_to_failure, rates[:, 1], *_best_counts(problem, sums, rates))


def _best_counts(problem: Problem, sums: PartialSums, rates: Floats) -> tuple[Floats, Floats]:
    """Each row's lowest rate and its count. Runs beside a promising minimum are split down to single intervals."""
    rows = np.arange(rates.shape[0])
    best, counts = np.full(rows.size, np.inf), np.ones(rows.size)
    is_even = False
    while True:
        columns = rates.argmin(axis=1)
        lowest = rates[np.arange(rows.size), columns]
        np.minimum.at(best, rows, lowest)
        winners = np.flatnonzero(lowest == best[rows])
        counts[rows[winners]] = sums.counts[winners, columns[winners]]

        lengths = np.diff(sums.counts)
        is_minimum = _local_minima(rates, best[rows, None], is_even)
        is_long = lengths > np.maximum(1, 1e-8 * sums.counts[:, 1:])
        growth = sums.begun[:, 1:] / sums.begun[:, :-1]
        may_hide_one = (growth > _MAX_GROWTH) & (rates[:, :-1] < growth * best[rows, None])  # cycle cost only rises
        row, column = np.nonzero((is_minimum[:, :-1] | is_minimum[:, 1:] | may_hide_one) & is_long)
        if not row.size:
            return best, counts
        cuts = _distinct(np.round(sums.counts[row, column, None] + lengths[row, column, None] * _SPLITS))
        more, at = _sum_runs(problem, sums.intervals[row], cuts), (row, column, None)
        sums = PartialSums(more.intervals, cuts, sums.begun[at] + more.begun, sums.downtime[at] + more.downtime)
        rates, rows, is_even = rates_at_ages(problem, sums), rows[row], True


def _local_minima(rates: Floats, best: Floats, is_even: bool) -> Flags:
    """Local minima, deeper than rounding, beside which a rate may lie below `best`."""
    padded = np.hstack((rates[:, :1], rates, rates[:, -1:]))
    before, after = padded[:, :-2], padded[:, 2:]
    depths = np.maximum(before, after) - rates
    lower_bounds = rates - depths if is_even else rates / _MAX_DEPTH
    is_minimum: Flags = (rates <= before) & (rates <= after) & (depths > 1e-13 * rates) & (lower_bounds <= best)
    return is_minimum


def rates_at_ages(problem: Problem, sums: PartialSums) -> Floats:
    """The cost per unit time of replacing after each of `sums.counts` intervals, by [inspection interval, count]."""
    costs, passes = problem.costs, np.maximum(sums.counts - 1, 0)
    last_starts = passes * _with_margin(problem, sums.intervals)
    log_last = passes * problem.log_specificity + problem.panels.log_survival(last_starts)
    last = np.exp(log_last)
    replacing = (costs.planned or 0.0) * last - costs.unplanned * np.expm1(log_last)
    once = (replacing + costs.downtime * sums.downtime) / sums.begun
    rates = (once + costs.inspection * (1 - last / sums.begun)) / sums.intervals
    return np.where(sums.counts > 0, rates, np.inf)


def rates_without_age(problem: Problem, sums: PartialSums) -> tuple[Floats, Floats]:
    """For each inspection interval, with no age replacement: the cost per unit time and the mean intervals a cycle."""
    costs, intervals, begun = problem.costs, sums.intervals[:, 0], sums.begun[:, -1]
    if problem.specificity == 1:
        begun = begun + problem.panels.survival_integral.onward_from(sums.counts[:, -1] * intervals) / intervals
    return (costs.inspection + (costs.unplanned + costs.downtime * sums.downtime[:, -1]) / begun) / intervals, begun


def sum_intervals(problem: Problem, intervals: Floats, count: float) -> PartialSums:
    """The sums from new to `count` intervals, or if that is infinite until they converge. `intervals` is a column."""
    edges = problem.panels.reached_edges if count == math.inf else problem.panels.edges
    holding = np.minimum(np.floor(edges / _with_margin(problem, intervals)), _MAX_INTERVALS)
    cuts, end = np.hstack((holding, holding + 1)), holding[:, -1:] + 1
    if problem.specificity < 1:
        alarms = np.tile(np.ceil(_FALSE_ALARM_LEVELS / -problem.log_specificity), (intervals.size, 1))
        cuts = np.hstack((cuts, alarms))
        end = alarms[:, -1:] if problem.panels.never_fails else np.minimum(end, alarms[:, -1:])
    final = end if count == math.inf else np.full(end.shape, count)
    cuts = np.hstack((np.minimum(cuts, np.minimum(end, final)), final))
    return _sum_runs(problem, intervals, _distinct(np.sort(cuts)))


def _sum_runs(problem: Problem, intervals: Floats, counts: Floats) -> PartialSums:
    """The sums from each row's first count on."""
    gains = np.zeros((2, *counts.shape))
    lengths, steps = np.diff(counts), intervals[:, 0]
    rows, columns = np.nonzero(lengths)
    for start in range(0, rows.size, _RUNS_AT_ONCE):
        row, column = rows[start : start + _RUNS_AT_ONCE], columns[start : start + _RUNS_AT_ONCE]
        nodes, weights = sum_rule(lengths[row, column])
        run, node = np.nonzero(weights)
        passes, step = counts[row, column][run] + nodes[run, node], steps[row][run]
        shares = weights[run, node] * np.exp(passes * problem.log_specificity)
        logs = problem.panels.log_survival(passes * _with_margin(problem, step))
        failed, is_short = np.empty(run.size), (lengths[row, column] > _LONG_RUN)[run]
        starts, ends = passes * step, (passes + 1) * step
        failed[is_short] = problem.panels.short_downtime(starts[is_short], step[is_short])
        failed[~is_short] = problem.panels.downtime_between(starts[~is_short], ends[~is_short], logs[~is_short])
        gains[0, row, column + 1] = np.bincount(run, shares * np.exp(logs))
        gains[1, row, column + 1] = np.bincount(run, shares * failed)
    return PartialSums(intervals, counts, *gains.cumsum(axis=2))


def _distinct(counts: Floats) -> Floats:
    """Moves the repeats in each sorted row to its end, and drops the columns that no row needs."""
    is_new = np.diff(counts, prepend=-1.0) > 0
    return np.sort(np.where(is_new, counts, counts[:, -1:]))[:, : is_new.sum(axis=1).max()]


def _with_margin(problem: Problem, intervals: Floats) -> Floats:
    return intervals * ATOM_MARGIN if problem.lifetime.atoms else intervals
