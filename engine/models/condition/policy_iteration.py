"""Howard's policy iteration, in its form for chains that may have several closed classes."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.models.condition.evaluate import COSTS, LOOKS, PERIODS, Course, Legs
from engine.models.condition.problem import Choices, Metrics, Problem

TIE = 1e-12  # of the terms compared: a smaller gain is rounding, and the decision in hand stays


@dataclass(frozen=True, eq=False)
class Menu:
    """The decisions on offer, and a subsidy paid for each inspection."""

    repair: Floats
    interval: int | None = None  # the only one allowed
    subsidy: float = 0.0


@dataclass(frozen=True, eq=False)
class Settled:
    choices: Choices
    metrics: Metrics
    values: Floats
    converged: bool


def least_work(problem: Problem, menu: Menu) -> Choices:
    """The cheapest repair and the longest interval. Starting here, a tie is settled for doing less."""
    found = np.minimum(np.arange(problem.states), problem.failed)
    cheapest = problem.failed - 1 - menu.repair[:, ::-1].argmin(axis=1)
    stays = np.flatnonzero(menu.repair.diagonal() == menu.repair[:-1].min(axis=1))
    cheapest[stays] = stays
    return Choices.certain(cheapest[found], np.full(problem.states, menu.interval or problem.max_interval))


def iterate(legs: Legs, menu: Menu, choices: Choices, deadline: Deadline) -> Settled:
    """Improves `choices`, one decision per state, until no state can do better."""
    seen = set()
    while True:
        seen.add((choices.restore.tobytes(), choices.interval.tobytes()))
        course = legs.follow(choices)
        worth = _appraise(course, menu.subsidy)
        better = _improve(legs, menu, choices, worth)
        if better is None or deadline.expired or (better.restore.tobytes(), better.interval.tobytes()) in seen:
            return Settled(choices, course.metrics, worth.values, converged=better is None)
        choices = better


@dataclass(frozen=True, eq=False)
class _Worth:
    """A state's cost per period is `least_rate + excess`: held apart, the faintest leak to a dearer class shows."""

    least_rate: float
    excess: Floats
    values: Floats
    rounding: Floats


def _appraise(course: Course, subsidy: float) -> _Worth:
    spent, paid = course.rates[:, COSTS].sum(axis=1), subsidy * course.rates[:, LOOKS]
    least_rate = float((spent - paid).min())
    above = spent - paid - least_rate
    excess = course.chain.endings @ np.where(above > TIE * (spent + paid), above, 0.0)
    cost = course.amounts[:, COSTS].sum(axis=1)
    usual = (least_rate + excess) * course.amounts[:, PERIODS]
    values = course.chain.until_anchor(cost - subsidy - usual)
    return _Worth(least_rate, excess, values, TIE * (cost + subsidy + np.abs(usual) + course.matrix @ np.abs(values)))


def _improve(legs: Legs, menu: Menu, choices: Choices, worth: _Worth) -> Choices | None:
    """Every option has an excess and a value, which are compared in that order."""
    problem, failed = legs.problem, legs.problem.failed
    states, intervals = np.arange(problem.states), np.arange(1, problem.max_interval + 1)
    barred = np.where((intervals == menu.interval) | (menu.interval is None), 0.0, np.inf)

    leg_excess = legs.ahead(worth.excess) if worth.excess.any() else np.zeros_like(legs.failure)
    leg_value = legs.inspection + legs.downtime + legs.ahead(worth.values) + barred
    leg_value -= (worth.least_rate + leg_excess) * intervals
    pick, excess, value = _best(leg_excess, leg_value)
    found = np.minimum(states, failed)
    restore, excess, value = _best(excess[None, :], (menu.repair + value)[found])
    interval = pick[restore] + 1

    held, column = np.minimum(choices.restore, failed - 1), choices.interval - 1
    held_excess, held_value = leg_excess[held, column], menu.repair[found, held] + leg_value[held, column]

    if problem.deferred_repair:
        age = np.arange(problem.max_interval)[:, None]
        later = np.minimum(age + intervals, problem.max_interval - 1)
        wait_excess = worth.excess[failed + later]
        wait_value = problem.downtime[later] - problem.downtime[age] + worth.values[failed + later] + barred
        wait_value -= (worth.least_rate + wait_excess) * intervals
        wait_value[age + intervals >= problem.max_interval] = np.inf
        waiting = np.flatnonzero(choices.restore == failed)
        held_excess[waiting] = wait_excess[waiting - failed, column[waiting]]
        held_value[waiting] = wait_value[waiting - failed, column[waiting]]
        pick, best_excess, best_value = _best(wait_excess, wait_value)
        wins = np.flatnonzero(
            _beats(best_excess, best_value, excess[failed:], value[failed:] - worth.rounding[failed:])
        )
        restore[failed + wins], interval[failed + wins] = failed, pick[wins] + 1
        excess[failed + wins], value[failed + wins] = best_excess[wins], best_value[wins]

    change = _beats(excess, value, held_excess, held_value - worth.rounding)
    if not change.any():
        return None
    return Choices.certain(np.where(change, restore, choices.restore), np.where(change, interval, choices.interval))


def _best(excess: Floats, value: Floats) -> tuple[Ints, Floats, Floats]:
    """In each row, the last of the best options, with its excess and value. An infinite value bars an option."""
    excess = np.where(np.isinf(value), np.inf, excess)
    contenders = np.where(excess <= excess.min(axis=1, keepdims=True) * (1 + TIE), value, np.inf)
    pick = value.shape[1] - 1 - contenders[:, ::-1].argmin(axis=1)
    rows = np.arange(len(value))
    return pick, excess[rows, pick], value[rows, pick]


def _beats(excess: Floats, value: Floats, rival_excess: Floats, rival_value: Floats) -> Flags:
    return (excess * (1 + 4 * TIE) < rival_excess) | ((excess <= rival_excess * (1 + 4 * TIE)) & (value < rival_value))
