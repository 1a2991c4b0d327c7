"""The metrics of a given schedule. A name that ends in `_pv` is a present value: discounted to the start."""

import math

import numpy as np

from engine.core import Deadline, Floats, Ints, Schedule
from engine.core.misses import memory
from engine.models.screening.problem import NEVER, Metrics, Problem
from engine.models.screening.sojourn_quadrature import SojournQuadrature

MAX_TESTS = 2_000
_TESTS_PER_BLOCK = 60  # about how many tests fall among the onsets of one block; it only sets the block's size


def evaluate(problem: Problem, schedule: Schedule, deadline: Deadline) -> Metrics:
    """The metrics from the start to the horizon. Refuses if they cannot be computed in time."""
    return evaluate_with(SojournQuadrature(problem, deadline), schedule)


def evaluate_with(lags: SojournQuadrature, schedule: Schedule) -> Metrics:
    """The same metrics, for many schedules of one problem that share the panels in `lags`."""
    problem, costs = lags.problem, lags.problem.costs
    times = schedule.expand(problem.start, problem.horizon, MAX_TESTS)
    panels = lags.onsets.panels(times)
    used = panels.weights > 0
    first_tests = np.broadcast_to(np.searchsorted(times, panels.edges[1:])[:, None], used.shape)[used]
    ages, weights = panels.ages[used], panels.weights[used]
    depth, totals = 2 * memory(problem.miss, times.size), np.zeros(10)
    for block in lags.blocks(ages.size, min(times.size, depth + _TESTS_PER_BLOCK)):
        first = first_tests[block]
        tests = times[first[0] : first[-1] + depth + 1]
        totals += _outcomes(lags, ages[block], first - first[0], tests) @ weights[block]
    tested, tested_pv, surfaced, surfaced_pv, delay, delay_pv, resolved, lead, genuine, waited = totals.tolist()
    sound = lags.onsets.sound(times) * problem.present(times)
    sound_pv, sensitivity, alarm = float(sound @ problem.discount(times)), problem.sensitivity, 1 - problem.specificity
    cost = (costs.inspection + alarm * costs.false_alarm) * sound_pv + costs.delay * delay_pv
    cost += (costs.inspection + sensitivity * costs.detected) * tested_pv + costs.surfaced * surfaced_pv
    return Metrics(
        detection_probability=min(sensitivity * tested, 1.0),
        surfaced_probability=min(surfaced, 1.0),
        expected_delay=delay,
        expected_resolved_delay=max(resolved + sensitivity * waited, 0.0),
        expected_lead_time=sensitivity * lead if problem.lead_time_is_finite else None if tested else 0.0,
        overdiagnosis_probability=0.0 if problem.leaving is NEVER else max(sensitivity * (tested - genuine), 0.0),
        expected_inspections=float(sound.sum()) + tested,
        expected_false_alarms=alarm * float(sound.sum()),
        expected_cost=cost,
    )


def _outcomes(lags: SojournQuadrature, ages: Floats, first_tests: Ints, tests: Floats) -> Floats:
    """A row for each total of `evaluate_with`, a column for each onset. The last three omit the factor p."""
    problem = lags.problem
    misses = np.arange(tests.size + 1) - first_tests[:, None]
    all_missed = (problem.miss ** np.arange(tests.size + 1.0))[misses.clip(0)]  # in each interval up to the horizon
    reached = np.where(misses[:, :-1] >= 0, all_missed[:, :-1], 0.0)
    tested = reached * problem.sojourn.survival((tests - ages[:, None]).clip(0)) * problem.present(tests)
    since = np.maximum(ages, problem.start)
    hidden, hidden_pv, surfacing, surfacing_pv, surfacing_delay = _unscreened(lags, ages, tests)
    surfacing_delay -= (since - problem.start)[:, None] * surfacing
    found = np.cumsum(reached, axis=1)  # the probability of detection by each test, divided by the sensitivity
    found = np.column_stack((np.zeros(ages.size), found, found[:, -1:] if tests.size else np.zeros(ages.size)))
    never_ends = problem.sojourn.survival_at(math.inf) * problem.leaving.survival_at(math.inf)
    to_horizon = (surfacing, surfacing_pv, hidden, hidden_pv, surfacing_delay)
    return np.array(
        [
            tested.sum(axis=1),
            tested @ problem.discount(tests),
            *((amounts[:, :-1] * all_missed).sum(axis=1) for amounts in to_horizon),
            (hidden * found).sum(axis=1),
            (surfacing * found).sum(axis=1) + never_ends * found[:, -1],  # found, and not overdiagnosed
            (tested * (tests - since[:, None])).sum(axis=1),
        ]
    )


def _unscreened(lags: SojournQuadrature, ages: Floats, tests: Floats) -> list[Floats]:
    """The time hidden and the probability of surfacing with no screening, each plain and discounted, and the latter
    times the time since the start. Each runs over onsets, then intervals between tests, the last past the horizon."""
    problem = lags.problem
    panels = lags.panels(ages, np.append(tests, problem.horizon), with_tail=True)
    sums = []
    for at, weights in (panels.hidden, panels.surfacing):
        sums.append(panels.by_interval(weights))
        sums.append(panels.by_interval(weights * problem.discount(at)) if problem.discount_rate else sums[-1])
    sums[0][:, -1] += panels.tail
    return [*sums, panels.by_interval(weights * (at - problem.start))]
