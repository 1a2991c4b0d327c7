"""Sums over the intervals of a cycle with hidden failures, for many inspection intervals and ages at once.

Each row has one interval, and a rising list of counts of intervals (padded by repeating the last) that cut the unit's
life into runs. A run is either one interval or lies within a smooth panel of the lifetime.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats, Ints
from engine.distributions.base import mass_between
from engine.models.replacement.problem import ATOM_MARGIN, Problem
from engine.numerics.gauss_sums import ORDER, sum_rule

_FALSE_ALARM_LEVELS = np.array([2, 4, 6, 9, 13, 18, 25, 35, 50, 75])  # runs also end here, to keep pⁱ smooth in each
_MISS_LEVELS = np.array([0, 3, 7, 12, 19, 30, np.inf])  # likewise for the chance of i misses, back from a run's end
_MAX_INTERVALS = 1e300  # keeps counts finite
_SPLITS = np.linspace(0, 1, 9)  # the search for the best count cuts a run into eight
_LONG_RUN = 200  # each interval of a longer run is so short that a difference of survivals would cancel
_RUNS_AT_ONCE = 5_000  # bounds memory


@dataclass(frozen=True)
class FailureSums:
    """Arrays are as in `PartialSums`."""

    failures: Floats  # the mean number of failures
    missed: Floats  # the mean number of intervals begun by a unit whose failure was missed
    failed: Floats  # the chance that the last interval ends with the unit failed; left at 0 if no failure is missed


@dataclass(frozen=True)
class PartialSums:
    """The sums over the first `counts` intervals of a cycle. Arrays are [inspection interval, count].

    Downtime is discounted as it passes, and all else from the start of its interval.
    """

    intervals: Floats  # one column
    counts: Floats
    begun: Floats  # the mean number of intervals begun by a working unit
    downtime: Floats  # within those intervals
    of_failures: FailureSums | None  # only if asked for, or if the cost needs them

    def split(self, problem: Problem, row: Ints, column: Ints) -> "PartialSums":
        """A row for each of the runs that begin at these places, cut into shorter ones."""
        at, lengths = (row, column, None), self.counts[row, column + 1, None] - self.counts[row, column, None]
        cuts = _distinct(np.round(self.counts[at] + lengths * _SPLITS))
        more = sum_runs(problem, self.intervals[row], cuts, self.of_failures is not None)
        old, new = self.of_failures, more.of_failures
        if old and new:
            log_ratio, gone = log_still_missed(problem, more.intervals), cuts - cuts[:, :1]
            missed = old.missed[at] + old.failed[at] * geometric_sum(log_ratio, gone) + new.missed
            failed = old.failed[at] * np.exp(log_ratio * gone) + new.failed
            new = FailureSums(old.failures[at] + new.failures, missed, failed)
        return PartialSums(more.intervals, cuts, self.begun[at] + more.begun, self.downtime[at] + more.downtime, new)


def sum_intervals(problem: Problem, intervals: Floats, count: float) -> PartialSums:
    """The sums from new to `count` intervals, or if that is infinite until they converge. `intervals` is a column."""
    return sum_runs(problem, intervals, run_ends(problem, intervals, count))


def run_ends(problem: Problem, intervals: Floats, count: float) -> Floats:
    """The counts, from 0, at which the runs of `sum_intervals` end."""
    edges = problem.panels.reached_edges if count == math.inf else problem.panels.edges
    holding = np.minimum(np.floor(edges / with_margin(problem, intervals)), _MAX_INTERVALS)
    cuts, end = np.hstack((holding, holding + 1)), holding[:, -1:] + 1
    if problem.specificity < 1:
        alarms = np.tile(np.ceil(_FALSE_ALARM_LEVELS / -problem.log_specificity), (intervals.size, 1))
        cuts = np.hstack((cuts, alarms))
        end = alarms[:, -1:] if problem.panels.never_fails else np.minimum(end, alarms[:, -1:])
    final = end if count == math.inf else np.full(end.shape, count)
    cuts = np.hstack((np.minimum(cuts, np.minimum(end, final)), final))
    if problem.sensitivity < 1 and count == math.inf:  # a missed failure outlasts the lifetime
        cuts = np.hstack((cuts, end + np.ceil(_MISS_LEVELS[1:-1] / -problem.log_miss)))
    return _distinct(np.sort(cuts))


def sum_runs(problem: Problem, intervals: Floats, counts: Floats, with_failures: bool = False) -> PartialSums:
    """The sums from each row's first count on."""
    with_failures = with_failures or problem.sensitivity < 1 or problem.discount_rate > 0
    gains = np.zeros((5 if with_failures else 2, *counts.shape))
    lengths, steps = np.diff(counts), intervals[:, 0]
    rows, columns = np.nonzero(lengths)
    for start in range(0, rows.size, _RUNS_AT_ONCE):
        row, column = rows[start : start + _RUNS_AT_ONCE], columns[start : start + _RUNS_AT_ONCE]
        nodes, weights = sum_rule(lengths[row, column])
        run, node = np.nonzero(weights)
        passes, step = counts[row, column][run] + nodes[run, node], steps[row][run]
        shares = weights[run, node] * np.exp(passes * problem.log_specificity)
        logs = problem.panels.log_survival(passes * with_margin(problem, step))
        failed, is_short = np.empty(run.size), (lengths[row, column] > _LONG_RUN)[run]
        starts, ends = passes * step, (passes + 1) * step
        if is_short.any():
            failed[is_short] = problem.panels.short_downtime(starts[is_short], step[is_short])
        failed[~is_short] = problem.panels.downtime_between(starts[~is_short], ends[~is_short], logs[~is_short])
        gains[1, row, column + 1] = np.bincount(run, shares * failed)
        if problem.discount_rate:
            shares *= np.exp(-problem.discount_rate * starts)
        gains[0, row, column + 1] = np.bincount(run, shares * np.exp(logs))
        if problem.sensitivity < 1:
            gains[2:, row, column + 1] = _sum_misses(problem, steps[row], counts[row, column], lengths[row, column])
        elif with_failures:
            gains[2, row, column + 1] = np.bincount(run, shares * _failing(problem, passes, step, is_short, logs))
    begun, downtime = gains[:2].cumsum(axis=2)
    of_failures = _carried_forward(problem, intervals, counts, *gains[2:]) if with_failures else None
    return PartialSums(intervals, counts, begun, downtime, of_failures)


def log_still_missed(problem: Problem, intervals: Floats) -> Floats:
    """The logarithm of the discounted chance that a failure stays hidden for one more interval."""
    return problem.log_miss - problem.discount_rate * intervals


def geometric_sum(log_ratio: Floats, terms: Floats | float) -> Floats:
    """r + r² + …, for a ratio r below 1."""
    total: Floats = np.exp(log_ratio) * np.expm1(log_ratio * terms) / np.expm1(log_ratio)
    return total


def _failing(problem: Problem, passes: Floats, steps: Floats, is_short: Flags, logs: Floats) -> Floats:
    """The lifetime's mass in the interval that follows `passes` others. `logs` is log S at its start."""
    masses = mass_between(logs, problem.panels.log_survival((passes + 1) * with_margin(problem, steps)))
    if is_short.any():
        masses[is_short] = problem.panels.short_mass(passes[is_short] * steps[is_short], steps[is_short])
    return masses


def _sum_misses(problem: Problem, steps: Floats, firsts: Floats, lengths: Floats) -> Floats:
    """Rows of what the failures within each run add to the three `FailureSums` by its end."""
    cuts = np.minimum(np.ceil(_MISS_LEVELS / -problem.log_miss), lengths[:, None])
    cuts[lengths <= ORDER, 1:] = lengths[lengths <= ORDER, None]  # such a run is summed term by term
    runs, parts = np.nonzero(np.diff(cuts))
    nodes, weights = sum_rule(cuts[runs, parts + 1] - cuts[runs, parts])
    part, node = np.nonzero(weights)
    run, later = runs[part], cuts[runs, parts][part] + nodes[part, node]
    passes, step = firsts[run] + (lengths[run] - 1 - later), steps[run]
    logs = problem.panels.log_survival(passes * with_margin(problem, step))
    masses = weights[part, node] * np.exp(passes * (problem.log_specificity - problem.discount_rate * step))
    masses *= _failing(problem, passes, step, lengths[run] > _LONG_RUN, logs)
    log_ratio = log_still_missed(problem, step)
    factors = (1.0, geometric_sum(log_ratio, later), np.exp(log_ratio * later))
    return np.array([np.bincount(run, masses * factor) for factor in factors])


def _carried_forward(
    problem: Problem, intervals: Floats, counts: Floats, failures: Floats, missed: Floats, failed: Floats
) -> FailureSums:
    """The sums at each count, from what each run adds. A failure that is missed passes into the runs after it."""
    if problem.sensitivity == 1:
        return FailureSums(failures.cumsum(axis=1), missed, failed)
    log_ratio, shift = log_still_missed(problem, intervals), 1
    while shift < counts.shape[1]:  # a prefix sum by doubling
        failed[:, shift:] += failed[:, :-shift] * np.exp(log_ratio * (counts[:, shift:] - counts[:, :-shift]))
        shift *= 2
    missed[:, 1:] += failed[:, :-1] * geometric_sum(log_ratio, np.diff(counts))
    return FailureSums(failures.cumsum(axis=1), missed.cumsum(axis=1), failed)


def _distinct(counts: Floats) -> Floats:
    """Moves the repeats in each sorted row to its end, and drops the columns that no row needs."""
    is_new = np.diff(counts, prepend=-1.0) > 0
    return np.sort(np.where(is_new, counts, counts[:, -1:]))[:, : is_new.sum(axis=1).max()]


def with_margin(problem: Problem, intervals: Floats) -> Floats:
    """The intervals, lengthened so that a multiple that is meant to be an atom of the lifetime reaches it."""
    return intervals * ATOM_MARGIN if problem.lifetime.atoms else intervals
