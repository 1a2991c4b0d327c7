"""Long-run rates with hidden failures, from the sums over a cycle's intervals, and the best age for each interval."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats
from engine.distributions.base import mass_between
from engine.models.replacement.interval_sums import (
    PartialSums,
    geometric_sum,
    log_still_missed,
    sum_intervals,
    with_margin,
)
from engine.models.replacement.problem import Problem

_MAX_GROWTH = 1.1  # a run over which the mean cycle grows by more may hold a minimum that its ends do not show
_MAX_DEPTH = 1.2  # the factor by which the rate may fall beside a local minimum among unevenly spaced counts


@dataclass(frozen=True)
class Rates:
    """Arrays are [inspection interval, count]. All are discounted if the problem is."""

    cost_rate: Floats
    expected_cycle: Floats
    availability: Floats
    failure_rate: Floats  # 0 if the sums leave out failures
    inspection_rate: Floats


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
    run_to_failure = rates_without_age(problem, sums).cost_rate[:, 0]
    if problem.costs.planned is None:
        ruled_out = np.full(intervals.size, np.inf)
        return CostRates(run_to_failure, ruled_out, ruled_out, ruled_out)
    rates = cost_rates_at_ages(problem, sums)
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
        row, column = np.nonzero(may_hold_lower(sums, rates, best[rows, None], is_even) & can_split(sums))
        if not row.size:
            return best, counts
        sums = sums.split(problem, row, column)
        rates, rows, is_even = cost_rates_at_ages(problem, sums), rows[row], True


def can_split(sums: PartialSums) -> Flags:
    """The runs that hold a count worth telling from their ends."""
    return np.diff(sums.counts) > np.maximum(1, 1e-8 * sums.counts[:, 1:])


def may_hold_lower(sums: PartialSums, rates: Floats, best: Floats, is_even: bool) -> Flags:
    """The runs within which a cost rate may lie below `best`, a column. `is_even`: they are of equal length."""
    is_minimum = _local_minima(rates, best, is_even)
    begun = sums.begun + sums.of_failures.missed if sums.of_failures else sums.begun
    growth = begun[:, 1:] / begun[:, :-1]
    may_hide_one = (growth > _MAX_GROWTH) & (rates[:, :-1] < growth * best)  # a cycle's cost rises with its length
    found: Flags = is_minimum[:, :-1] | is_minimum[:, 1:] | may_hide_one
    return found


def _local_minima(rates: Floats, best: Floats, is_even: bool) -> Flags:
    """Local minima, deeper than rounding, beside which a rate may lie below `best`."""
    padded = np.hstack((rates[:, :1], rates, rates[:, -1:]))
    before, after = padded[:, :-2], padded[:, 2:]
    depths = np.maximum(before, after) - rates
    lower_bounds = rates - depths if is_even else rates / _MAX_DEPTH
    is_minimum: Flags = (rates <= before) & (rates <= after) & (depths > 1e-13 * rates) & (lower_bounds <= best)
    return is_minimum


def cost_rates_at_ages(problem: Problem, sums: PartialSums) -> Floats:
    """The cost per unit time of replacing after each of `sums.counts` intervals, by [inspection interval, count]."""
    if problem.sensitivity < 1 or problem.discount_rate:
        return rates_at_ages(problem, sums).cost_rate
    costs, passes = problem.costs, np.maximum(sums.counts - 1, 0)
    last_starts = passes * with_margin(problem, sums.intervals)
    log_last = passes * problem.log_specificity + problem.panels.log_survival(last_starts)
    last = np.exp(log_last)
    replacing = (costs.planned or 0.0) * last - costs.unplanned * np.expm1(log_last)
    once = (replacing + costs.downtime * sums.downtime) / sums.begun
    rates = (once + costs.inspection * (1 - last / sums.begun)) / sums.intervals
    return np.where(sums.counts > 0, rates, np.inf)


def rates_at_ages(problem: Problem, sums: PartialSums) -> Rates:
    """The rates when replacing after each of `sums.counts` intervals. The sums must include those of failures."""
    assert sums.of_failures is not None
    failures, missed, failed = sums.of_failures.failures, sums.of_failures.missed, sums.of_failures.failed
    passes, steps = np.maximum(sums.counts - 1, 0), with_margin(problem, sums.intervals)
    passed = np.exp(passes * (problem.log_specificity - problem.discount_rate * sums.intervals))
    log_end = problem.panels.log_survival(sums.counts * steps)
    working = passed * np.exp(log_end)
    if problem.sensitivity == 1:
        failed = passed * mass_between(problem.panels.log_survival(passes * steps), log_end)
    inspected_failed = np.maximum(failures + missed - failed, 0.0) * (passes > 0)
    inspected_working = np.maximum(sums.begun - failures - working, 0.0) * (passes > 0)
    unplanned = problem.sensitivity * inspected_failed + (1 - problem.specificity) * inspected_working
    replacing = (problem.costs.planned or 0.0) * (working + failed) + problem.costs.unplanned * unplanned
    inspected = (inspected_failed + inspected_working) / (sums.begun + missed)
    rates = _rates(problem, sums.intervals, sums.begun, sums.downtime, failures, missed, replacing, inspected)
    rates.cost_rate[sums.counts == 0] = np.inf
    return rates


def rates_without_age(problem: Problem, sums: PartialSums) -> Rates:
    """The rates with no age replacement, as one column."""
    intervals, begun, downtime = sums.intervals, sums.begun[:, -1:], sums.downtime[:, -1:]
    failures = missed = np.zeros(intervals.shape)
    if sums.of_failures:
        failures = sums.of_failures.failures[:, -1:]
    if problem.sensitivity < 1:
        missed = failures * geometric_sum(log_still_missed(problem, intervals), math.inf)
    unplanned: Floats | float = 1.0
    if problem.discount_rate:
        alarms = (1 - problem.specificity) * np.maximum(begun - failures, 0.0)
        unplanned = problem.sensitivity * (failures + missed) + alarms
    if problem.specificity == 1:
        onward = problem.panels.survival_integral.onward_from(sums.counts[:, -1:] * intervals)
        begun = begun + onward / problem.annuity(intervals)
    return _rates(problem, intervals, begun, downtime, failures, missed, problem.costs.unplanned * unplanned, 1.0)


def _rates(
    problem: Problem,
    intervals: Floats,
    begun: Floats,
    downtime: Floats,
    failures: Floats,
    missed: Floats,
    replacing: Floats | float,
    inspected: Floats | float,
) -> Rates:
    """`replacing` is a cycle's cost of replacement, and `inspected` the share of intervals that end in a test."""
    costs, length, count = problem.costs, problem.annuity(intervals), begun + missed
    at_end = np.exp(-problem.discount_rate * intervals) if problem.discount_rate else 1.0
    downtime = downtime + length * missed
    cost = at_end * costs.inspection * inspected + (at_end * replacing + costs.downtime * downtime) / count
    cycle = length * count
    return Rates(cost / length, cycle, np.maximum(1 - downtime / cycle, 0.0), failures / cycle, inspected / length)
