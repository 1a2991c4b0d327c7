"""The best periodic schedule that meets the target."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.newton import refine
from engine.search.periodic import periodic_schedules
from engine.search.periodic_family import PeriodicFamily
from engine.search.state import Candidate, SearchState, best_of
from engine.search.targets.best_first import BestFirst, periodic_neighbours
from engine.search.targets.constraint import under_target
from engine.search.targets.problem import ConstrainedProblem, is_feasible
from engine.search.targets.relaxation import relaxed
from engine.search.targets.variables import first_and_gap


def best_periodic(state: SearchState, problem: ConstrainedProblem, free: Candidate) -> Candidate | None:
    """The best periodic schedule, if any is within the limits, given the best of any form."""
    if free.times.size > state.breadth.path_count and not problem.parts.vectorised:  # a thorough scan takes too long
        state = replace(state, breadth=tuning.UNIMODAL)
    anywhere = under_target(relaxed(state), problem, free.multiplier)
    found = list(islice(periodic_schedules(anywhere, free.times), tuning.PERIODIC_SEEDS))
    if not (found and is_feasible(found[0])) and (denser := _denser(anywhere, free.times)):
        found.insert(0, best_of(denser, refined_periodic(relaxed(state), problem, denser)))
    if not state.constraints.is_discrete:
        return found[0] if found else None
    multiplier = found[0].multiplier if found and is_feasible(found[0]) and found[0].multiplier else free.multiplier
    weighted, starts = state.minimising(problem.lagrangian(multiplier)), []
    for each in found:
        if each.times.size > 1:
            family = PeriodicFamily(weighted, each.times.size)
            starts += [*family.schedules(family.project(first_and_gap(each.times)[None]))]
        elif (snapped := AllowedTimes.of(weighted).snap(each.times)) is not None:
            starts.append(snapped)
    if state.breadth.is_thorough or state.constraints.until_horizon or not starts:  # few points may be allowed
        starts += [each.times for each in islice(periodic_schedules(weighted, free.times), tuning.PERIODIC_SEEDS)]
    search = BestFirst(AllowedTimes.of(weighted), problem, periodic_neighbours, is_quick=True)
    return search.explore(starts, multiplier) if starts else None


def _denser(state: SearchState, times: Floats) -> Candidate | None:
    """Equal gaps across these times, and ever more of them until the target is met. It needs no search, so no time."""
    count = times.size
    while count > 1 and state.count is None and state.limits.allows_count(count):
        family = PeriodicFamily(state, count)
        points = family.project(np.array([[times[0], np.ptp(times) / (count - 1)]]))
        if not points.size or (count > 2 * times.size and state.deadline.extended(tuning.TIGHTENING_SECONDS).expired):
            break
        if is_feasible(found := state.evaluate(family.schedule(points[0]))):
            return found
        count += 1 + count // 2
    return None


def refined_periodic(state: SearchState, problem: ConstrainedProblem, start: Candidate) -> Candidate:
    """The best periodic schedule near this one."""
    constrained = under_target(state, problem, start.multiplier)
    if state.constraints.is_discrete:
        allowed = AllowedTimes.of(state.minimising(problem.parts))
        return BestFirst(allowed, problem, periodic_neighbours).explore([start.times], start.multiplier)
    if start.times.size < 2:
        return refine(constrained, start.times)
    assert constrained.side_constraint is not None
    return constrained.side_constraint.refine_periodic(
        constrained, start.times.size, first_and_gap(start.times), math.inf
    )
