"""What a given schedule achieves."""

import math

import numpy as np

from engine.core import SAME_TIME, Floats, Refusal, Schedule
from engine.models.hidden_failure.problem import Metrics, Problem
from engine.models.hidden_failure.tail import sound_checks

MAX_REPEATS = 1_000_000


def closed(problem: Problem, schedule: Schedule) -> Schedule:
    """The schedule with the closing check listed, unless `then_every` still has inspections to add before it."""
    times, end = schedule.times, problem.horizon
    if end == math.inf or schedule.then_every is not None or (times and times[-1] >= end * (1 - SAME_TIME)):
        return schedule
    return Schedule((*times, end))


def fallible_times(problem: Problem, schedule: Schedule) -> Floats:
    """Before a horizon, every inspection but the closing check; without one, those that are listed."""
    if problem.horizon == math.inf:
        if schedule.then_every is None:
            detail = 'with no horizon the inspections must go on for ever: add "then_every", or set a horizon'
            raise Refusal("/policy/then_every", detail)
        return np.array(schedule.times, dtype=float)
    times = schedule.expand(problem.start, problem.horizon, MAX_REPEATS)
    return times[:-1] if times.size and times[-1] >= problem.horizon * (1 - SAME_TIME) else times


def evaluate(problem: Problem, schedule: Schedule) -> Metrics:
    """The expected cost, counts and downtime of one life under this schedule."""
    times, costs = fallible_times(problem, schedule), problem.costs
    edges = np.concatenate(([problem.start], times))
    sound = problem.sound(times)
    running = problem.running(sound)
    if problem.horizon < math.inf:
        final_gap, final_checks, checked_sound = problem.horizon - edges[-1], running[-1], sound.sum()
    else:
        final_gap = schedule.then_every
        tail = sound_checks(problem, edges[-1:], np.array([final_gap]), 1_000, MAX_REPEATS)[0]
        final_checks, checked_sound = running[-1] / problem.sensitivity + tail, sound.sum() + tail
    inspections = float(running[:-1].sum() + final_checks)
    elapsed = np.diff(edges) @ running[:-1] + final_gap * final_checks
    downtime = max(float(elapsed) - problem.sound_at_start * problem.uptime.total, 0.0)
    alarms = (1 - problem.specificity) * float(checked_sound)
    cost = costs.inspection * inspections + costs.downtime * downtime + costs.false_alarm * alarms
    return Metrics(cost, inspections, downtime, alarms)
