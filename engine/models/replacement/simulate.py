"""Monte Carlo of replacement cycles."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.core import Deadline, Floats
from engine.models.replacement.problem import ATOM_MARGIN, Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate
from engine.numerics.renewal_reward import average_cycles, few_failures

_HEAVY_TAIL = "The cycle's variance is infinite: these averages settle slowly, and their standard errors are too small."
_RATES = ("cost_rate", "availability", "failure_rate", "inspection_rate")
_DATED_FAILURES = 4  # of a mended unit, drawn one by one; the later ones are only counted
_MAX_POISSON = 1e15  # above this mean, a count is drawn as normal


@dataclass(frozen=True)
class _Cycles:
    """Arrays run over the cycles."""

    costs: Floats  # discounted to the cycle's start
    lengths: Floats  # infinite for one that never ends
    uptimes: Floats
    failures: Floats
    inspections: Floats


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The long-run averages over `runs` cycles, with their standard errors. The cost rate must be finite."""
    is_endless = policy == Policy() if problem.hidden else problem.minimal_repair and policy.age is None
    has_light_tail = policy.age is not None or (problem.hidden and problem.specificity < 1) or is_endless
    tail_index = math.inf if has_light_tail else problem.lifetime.tail_index
    infinite_cycles = failures = 0

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        nonlocal infinite_cycles, failures
        lives = problem.lifetime.sample(generator, count)
        failures += int((lives < (policy.age or math.inf)).sum())
        if is_endless:
            cycles, spans = (_left_failed if problem.hidden else _mended_for_ever)(problem, lives, generator)
        else:
            cycles = (_hidden if problem.hidden else _mended if problem.minimal_repair else _evident)(
                problem, policy, lives, generator
            )
            spans = _present_span(problem, 0.0, cycles.lengths)
        infinite_cycles += count - int(np.isfinite(cycles.lengths).sum())
        drawn = {
            "cost_rate": cycles.costs,
            "span": spans,
            "expected_cycle": cycles.lengths,
            "availability": cycles.uptimes,
            "failure_rate": cycles.failures,
            "inspection_rate": cycles.inspections,
        }
        return {name: np.where(np.isfinite(values), values, 1.0) for name, values in drawn.items()}

    averages = average_cycles(draw, "expected_cycle", _RATES, runs, seed, deadline, own_lengths={"cost_rate": "span"})
    found = averages.estimate(Metrics)
    metrics, errors = found.metrics, found.standard_errors
    if infinite_cycles:  # the long run belongs to the first unit that never fails
        inspections = 1 / policy.interval if policy.interval else 0.0
        cost, error = (
            (metrics.cost_rate, errors.cost_rate)
            if problem.discount_rate
            else (problem.costs.inspection * inspections, 0.0)
        )
        metrics, errors = Metrics(cost, None, 1.0, 0.0, inspections), Metrics(error, None, 0.0)
    else:
        heavy_tail = (_HEAVY_TAIL,) if tail_index <= 2 else ()
        found = replace(found, warnings=found.warnings + heavy_tail + few_failures(failures))
    unbounded = ["expected_cycle"] if is_endless or tail_index <= 1 else []
    if is_endless and problem.minimal_repair and problem.repairs.final_rate == math.inf:
        unbounded.append("failure_rate")
    return replace(
        found, metrics=_shown(problem, metrics, unbounded), standard_errors=_shown(problem, errors, unbounded)
    )


def _shown(problem: Problem, side: Metrics, unbounded: list[str]) -> Metrics:
    """Means or standard errors, with None for what is infinite or has no costs to come from."""
    cost, rate = side.cost_rate if problem.has_costs else None, problem.discount_rate
    nulls: dict[str, Any] = dict.fromkeys(unbounded)
    return replace(side, cost_rate=cost, present_value=cost / rate if rate and cost is not None else None, **nulls)


def _discounted(problem: Problem, cost: Floats | float, times: Floats) -> Floats:
    return cost * (np.exp(-problem.discount_rate * times) if problem.discount_rate else np.ones(times.size))


def _present_span(problem: Problem, starts: Floats | float, ends: Floats) -> Floats:
    """The time from each start to its end, discounted as it passes."""
    rate = problem.discount_rate
    spans = np.exp(-rate * starts) * -np.expm1(rate * (starts - ends)) / rate if rate else ends - starts
    return np.where(ends > starts, spans, 0.0)


def _evident(problem: Problem, policy: Policy, lives: Floats, generator: np.random.Generator) -> _Cycles:
    age = policy.age or math.inf
    lengths, fails = np.minimum(lives, age), lives < age
    costs = _discounted(problem, np.where(fails, problem.costs.unplanned, problem.costs.planned or 0.0), lengths)
    return _Cycles(costs, lengths, lengths, fails.astype(float), np.zeros(lives.size))


def _hidden(problem: Problem, policy: Policy, lives: Floats, generator: np.random.Generator) -> _Cycles:
    costs, interval, last = problem.costs, policy.visit_interval, policy.intervals_per_age
    positive = first_failed = np.maximum(np.ceil(lives / (interval * ATOM_MARGIN)), 1)
    first_alarm = np.full(lives.size, np.inf)
    if problem.specificity < 1:
        first_alarm = 1 + np.floor(generator.standard_exponential(lives.size) / -np.log(problem.specificity))
    if problem.sensitivity < 1:
        positive = first_failed + np.floor(generator.standard_exponential(lives.size) / -np.log1p(-problem.sensitivity))
    positive = np.where(first_alarm < first_failed, first_alarm, positive)
    is_planned, ends = positive >= last, np.minimum(positive, last)
    lengths = ends * interval
    uptimes = np.minimum(lives, lengths)
    replacing = _discounted(problem, np.where(is_planned, costs.planned or 0.0, costs.unplanned), lengths)
    inspections = paid = np.where(is_planned, last - 1, positive)
    if rate := problem.discount_rate:
        paid = -np.expm1(-rate * interval * inspections) / np.expm1(rate * interval)
    total = replacing + costs.inspection * paid + costs.downtime * _present_span(problem, uptimes, lengths)
    return _Cycles(total, lengths, uptimes, (first_failed <= ends).astype(float), inspections)


def _left_failed(problem: Problem, lives: Floats, generator: np.random.Generator) -> tuple[_Cycles, Floats]:
    """With no inspection and no replacement: each unit's own long run, as a cycle of length 1, and that length."""
    lasts, ones = np.isinf(lives).astype(float), np.ones(lives.size)
    costs = _discounted(problem, problem.costs.downtime * (1 - lasts), lives)
    return _Cycles(costs, ones, lasts, 0 * ones, 0 * ones), ones


def _mended(problem: Problem, policy: Policy, lives: Floats, generator: np.random.Generator) -> _Cycles:
    ages = np.full(lives.size, policy.age)
    failures, discounted = _repairs(problem, lives, ages, generator)
    costs = _discounted(problem, problem.costs.planned or 0.0, ages) + problem.costs.unplanned * discounted
    return _Cycles(costs, ages, ages, failures, np.zeros(lives.size))


def _mended_for_ever(problem: Problem, lives: Floats, generator: np.random.Generator) -> tuple[_Cycles, Floats]:
    """A stretch of great age, where the hazard is at its limit; and the span to which the costs belong."""
    rate, ones = problem.repairs.final_rate, np.ones(lives.size)
    lengths, failures = (ones / rate, _counts(generator, ones)) if 0 < rate < math.inf else (ones, 0 * ones)
    paid, spans = failures, lengths
    if problem.discount_rate and problem.costs.unplanned:
        paid, spans = _repairs(problem, lives, ones * np.inf, generator)[1], ones / problem.discount_rate
    return _Cycles(problem.costs.unplanned * paid, lengths, lengths, failures, 0 * ones), spans


def _repairs(problem: Problem, lives: Floats, ages: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """The failures of mended units before `ages`, and their discounted number. `lives` are the first failures.

    Discounting a failure is the same, on average, as counting it only if it precedes an exponential time.
    """
    lifetime, rate = problem.lifetime, problem.discount_rate
    failures, discounted = np.zeros((2, lives.size))
    units, times = np.arange(lives.size), lives
    levels = -lifetime.log_survival(times)
    if lifetime.atoms:  # a unit that fails at an atom has used up only part of the hazard there
        before = lifetime.log_survival(np.nextafter(times, 0))
        levels = -before - np.log1p(generator.random(lives.size) * np.expm1(np.fmin(-levels - before, 0.0)))
    for done in range(_DATED_FAILURES):
        if done:
            levels = levels + generator.standard_exponential(units.size)
            times = lifetime.inverse(levels)
        fails = times < ages[units]
        units, levels = units[fails], levels[fails]
        failures[units] += 1
        discounted[units] += _discounted(problem, 1.0, times[fails])
    ends = np.nextafter(ages[units], 0)
    cutoffs = np.minimum(generator.standard_exponential(units.size) / rate, ends) if rate else ends
    middle, last = (np.maximum(-lifetime.log_survival(each), levels) for each in (cutoffs, ends))
    early = _counts(generator, middle - levels)
    discounted[units] += early
    failures[units] += early + _counts(generator, last - middle)
    return failures, discounted


def _counts(generator: np.random.Generator, means: Floats) -> Floats:
    """Poisson counts with these means."""
    is_large = ~(means < _MAX_POISSON)
    large = means + np.sqrt(means) * generator.standard_normal(means.size)
    return np.where(is_large, large, generator.poisson(np.where(is_large, 0.0, means)))
