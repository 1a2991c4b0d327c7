"""What a given schedule achieves."""

import math

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.core.misses import memory
from engine.core.schedule import Schedule
from engine.models.screening.lag_quadrature import Lags
from engine.models.screening.onset_quadrature import Onsets
from engine.models.screening.problem import NEVER, Metrics, Problem

MAX_TESTS = 2_000


def evaluate(problem: Problem, schedule: Schedule, deadline: Deadline) -> Metrics:
    return price(Lags(Onsets(problem), deadline), schedule)


def price(lags: Lags, schedule: Schedule) -> Metrics:
    """For many schedules of one problem, which share the panels in `lags`."""
    problem, costs = lags.onsets.problem, lags.onsets.problem.costs
    times = schedule.expand(problem.start, problem.horizon, MAX_TESTS)
    nodes = lags.onsets.nodes(times)
    held = nodes.weights > 0
    first_tests = np.broadcast_to(np.searchsorted(times, nodes.edges[1:])[:, None], held.shape)[held]
    ages, weights = nodes.ages[held], nodes.weights[held]
    depth, totals = 2 * memory(problem.miss, times.size), np.zeros(10)
    for block in lags.blocks(ages.size, min(times.size, depth + 60)):
        first = first_tests[block]
        tests = times[first[0] : first[-1] + depth + 1]
        totals += _outcomes(lags, ages[block], first - first[0], tests) @ weights[block]
    tested, tested_now, surfaced, surfaced_now, delay, delay_now, resolved, lead, later, waited = totals.tolist()
    sound = lags.onsets.sound(times) * problem.present(times)
    sound_now, hit, alarm = float(sound @ problem.discount(times)), problem.sensitivity, 1 - problem.specificity
    cost = (costs.inspection + alarm * costs.false_alarm) * sound_now + costs.delay * delay_now
    cost += (costs.inspection + hit * costs.detected) * tested_now + costs.surfaced * surfaced_now
    return Metrics(
        detection_probability=min(hit * tested, 1.0),
        surfaced_probability=min(surfaced, 1.0),
        expected_delay=delay,
        expected_resolved_delay=max(resolved + hit * waited, 0.0),
        expected_lead_time=hit * lead if problem.lead_time_is_finite else None if tested else 0.0,
        overdiagnosis_probability=0.0 if problem.leaving is NEVER else max(hit * (tested - later), 0.0),
        expected_inspections=float(sound.sum()) + tested,
        expected_false_alarms=alarm * float(sound.sum()),
        expected_cost=cost,
    )


def _outcomes(lags: Lags, ages: Floats, first_tests: Ints, tests: Floats) -> Floats:
    """A row for each total of `price`, a column for each onset. Amounts "now" are discounted."""
    problem = lags.onsets.problem
    missed = np.arange(tests.size + 1) - first_tests[:, None]
    unfound = (problem.miss ** np.arange(tests.size + 1.0))[missed.clip(0)]  # through each stretch up to the horizon
    reaches = np.where(missed[:, :-1] >= 0, unfound[:, :-1], 0.0)
    meets = reaches * problem.sojourn.survival((tests - ages[:, None]).clip(0)) * problem.present(tests)
    since = np.maximum(ages, problem.start)
    hidden, hidden_now, surfacing, surfacing_now, surfacing_aged = _stretches(lags, ages, tests)
    surfacing_aged -= (since - problem.start)[:, None] * surfacing
    found = np.cumsum(reaches, axis=1)  # over the sensitivity, by the end of each test
    found = np.column_stack((np.zeros(ages.size), found, found[:, -1:] if tests.size else np.zeros(ages.size)))
    neither = problem.sojourn.survival_at(math.inf) * problem.leaving.survival_at(math.inf)
    to_horizon = (surfacing, surfacing_now, hidden, hidden_now, surfacing_aged)
    return np.array(
        [
            meets.sum(axis=1),
            meets @ problem.discount(tests),
            *((amounts[:, :-1] * unfound).sum(axis=1) for amounts in to_horizon),
            (hidden * found).sum(axis=1),
            (surfacing * found).sum(axis=1) + neither * found[:, -1],
            (meets * (tests - since[:, None])).sum(axis=1),
        ]
    )


def _stretches(lags: Lags, ages: Floats, tests: Floats) -> list[Floats]:
    """With no test to stop it: time hidden and chance of surfacing, plain and discounted, and the latter times the
    time since the start, for each onset and each stretch between tests. The last stretch lies past the horizon."""
    problem = lags.onsets.problem
    course = lags.course(ages, np.append(tests, problem.horizon), endless=True)
    sums = []
    for at, weights in (course.hidden, course.surfacing):
        sums.append(course.by_stretch(weights))
        sums.append(course.by_stretch(weights * problem.discount(at)) if problem.discount_rate else sums[-1])
    sums[0][:, -1] += course.beyond
    return [*sums, course.by_stretch(weights * (at - problem.start))]
