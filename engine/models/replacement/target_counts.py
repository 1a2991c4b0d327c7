"""For each inspection interval, the best age that meets a target."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats, Ints, Target
from engine.models.replacement.interval_rates import (
    Rates,
    can_split,
    may_hold_lower,
    rates_at_ages,
    rates_without_age,
)
from engine.models.replacement.interval_sums import PartialSums, run_ends, sum_runs
from engine.models.replacement.problem import Problem

COST_METRICS = ("cost_rate", "present_value")

_NOISE = 1e-10  # a smaller relative change of a metric is the error of its sums
_MAX_DEPTH = 1.2  # the factor by which the cost rate may fall within a run
_LATE_FACTORS = 4.0 ** np.arange(1, 21)  # times the last count, which a unit that never fails outlives


@dataclass(frozen=True)
class Curves:
    """Arrays run over the intervals. Rows of `losses` and `excesses`: no age, no inspection, and the best age.

    Where no age meets the target, the best is the one that comes nearest.
    """

    losses: Floats
    excesses: Floats
    counts: Floats  # the best age, in intervals
    relaxed: Floats  # the least loss if neighbouring counts could be mixed, which has no jumps where `counts` steps


def curves_under(problem: Problem, target: Target, intervals: Floats) -> Curves:
    """The three kinds of policy at each of `intervals`. A kind that is ruled out has infinite losses and excesses."""
    column, is_aged = intervals[:, None], problem.costs.planned is not None
    views = (
        (problem, problem.undiscounted) if problem.discount_rate and target.metric not in COST_METRICS else (problem,)
    )
    ends = run_ends(problem, column, math.inf)
    if is_aged and problem.panels.never_fails and problem.specificity == 1:
        ends = np.hstack((ends, ends[:, -1:] * _LATE_FACTORS))
    sums = [sum_runs(view, column, ends, is_aged or target.metric == "failure_rate") for view in views]
    losses, excesses = np.full((2, 3, intervals.size), np.inf)
    never = _judged(problem, target, [rates_without_age(*each) for each in zip(views, sums, strict=True)])
    losses[0], excesses[0] = (each[:, 0] for each in never)
    found = Curves(losses, excesses, np.ones(intervals.size), np.full(intervals.size, np.inf))
    rows, is_even = np.arange(intervals.size if is_aged else 0), False
    while rows.size:
        loss, excess = _judged(problem, target, [rates_at_ages(*each) for each in zip(views, sums, strict=True)])
        excess[sums[0].counts == 0] = np.inf
        if not is_even:
            losses[1], excesses[1] = loss[:, 1], excess[:, 1]
        _keep_best(found, rows, sums[0], loss, excess)
        row, run = np.nonzero(_worth_splitting(found, rows, sums[0], loss, excess, target.limit, is_even))
        sums = [each.split(view, row, run) for view, each in zip(views, sums, strict=True) if row.size]
        rows, is_even = rows[row], True
    np.copyto(found.relaxed, losses[2], where=(excesses[2] > 0) | (losses[2] < found.relaxed))
    return found


def _judged(problem: Problem, target: Target, rates: list[Rates]) -> tuple[Floats, Floats]:
    """Losses from the first view, and excesses from the last, which is undiscounted unless the target is on cost."""
    is_present_value = target.metric == "present_value"
    values = rates[0].cost_rate / problem.discount_rate if is_present_value else getattr(rates[-1], target.metric)
    return rates[0].cost_rate, target.sign * (values - target.limit)


def _keep_best(found: Curves, rows: Ints, sums: PartialSums, loss: Floats, excess: Floats) -> None:
    """Updates the third curve from these sums, whose rows belong to the intervals at `rows`."""
    shortfall, index = np.maximum(excess, 0.0), np.arange(rows.size)
    columns = np.where(shortfall == shortfall.min(axis=1, keepdims=True), loss, np.inf).argmin(axis=1)
    every = np.concatenate((np.arange(found.counts.size), rows))
    old = (found.losses[2], found.excesses[2], found.counts)
    losses, excesses, counts = np.hstack((old, [each[index, columns] for each in (loss, excess, sums.counts)]))
    order = np.lexsort((losses, np.maximum(excesses, 0.0), every))
    best = order[np.diff(every[order], prepend=-1) > 0]
    found.losses[2], found.excesses[2], found.counts[:] = losses[best], excesses[best], counts[best]
    row, run = np.nonzero(_is_crossing(sums, excess) & ~can_split(sums))
    share = excess[row, run] / (excess[row, run] - excess[row, run + 1])
    np.minimum.at(found.relaxed, rows[row], loss[row, run] + share * (loss[row, run + 1] - loss[row, run]))


def _is_crossing(sums: PartialSums, excess: Floats) -> Flags:
    crossing: Flags = np.diff(excess <= 0) & (sums.counts[:, :-1] > 0)
    return crossing


def _worth_splitting(
    found: Curves, rows: Ints, sums: PartialSums, loss: Floats, excess: Floats, limit: float, is_even: bool
) -> Flags:
    """The runs that may hold a better count: beside a minimum of the loss or the excess, or where the limit lies."""
    shortfall = np.maximum(found.excesses[2, rows, None], 0.0)
    best = np.where(shortfall > 0, np.inf, found.losses[2, rows, None])
    is_met, noise = excess <= 0, _NOISE * (np.abs(excess) + abs(limit))
    padded = np.hstack((excess[:, :1], excess, excess[:, -1:]))
    before, after = np.where(padded[:, :-2] < np.inf, padded[:, :-2], excess), padded[:, 2:]
    depths = np.maximum(before, after) - excess
    is_dip = ~is_met & (excess <= np.minimum(before, after)) & (depths > noise)
    is_dip &= excess - (1 if is_even else 4) * depths <= shortfall
    at_limit = _is_crossing(sums, excess) & (np.abs(np.diff(excess)) > 1e-3 * noise[:, 1:])
    is_low = np.minimum(loss[:, :-1], loss[:, 1:]) <= _MAX_DEPTH * best
    is_open = (at_limit | is_dip[:, :-1] | is_dip[:, 1:]) & is_low
    is_open |= may_hold_lower(sums, loss, best, is_even) & (is_met[:, :-1] | is_met[:, 1:])
    worth: Flags = is_open & can_split(sums)
    return worth
