"""The whole search under a target, from its starting schedules to the check of its answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from engine.core import Deadline, Floats, Schedule, Solution, Target
from engine.core.solution import Metrics
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.best import SearchResult, best_schedule, check_constraints, search_result
from engine.search.constraints import Constraints, Window
from engine.search.free import best_free
from engine.search.newton import refine
from engine.search.objective import Objective
from engine.search.state import Candidate, SearchState, best_of
from engine.search.targets.best_first import BestFirst, free_neighbours, periodic_neighbours
from engine.search.targets.constraint import under_target
from engine.search.targets.discrete import best_on_allowed_times
from engine.search.targets.multiplier import seeds_around_target
from engine.search.targets.periodic import best_periodic, refined_periodic
from engine.search.targets.problem import INFEASIBLE, ConstrainedProblem, is_feasible
from engine.search.targets.relaxation import lowest_metric, relaxed, relaxed_optimum

METHOD = "shortest paths for a range of multipliers, then sequential quadratic programming"
DISCRETE_METHOD = "sequential quadratic programming, then a best-first search on the steps"

_MAX_TIGHTENINGS = 6
_CURE = "allow more inspections"


@dataclass(frozen=True)
class TargetSearch:
    """`loss` is to be minimised. `metric` is the target's, and `evaluate` the model's own, which has the last word."""

    loss: Objective
    metric: Objective
    target: Target
    evaluate: Callable[[Floats], object]  # the metrics of a whole schedule's times

    @cached_property
    def problem(self) -> ConstrainedProblem:
        target = self.target
        typical = 0.0 if target.limit else self.metric.value(self.metric.grid(4)[1:])
        return ConstrainedProblem.of(self.loss, self.metric, target.sign, target.limit, typical)

    def run(self, state: SearchState, baseline: bool = True, tolerance: float = 0.0) -> SearchResult:
        """As `best_times`, for a search that is tuned to `problem.parts`. Refuses a target that cannot be met."""
        check_constraints(state)
        constraints, problem = state.constraints, self.problem
        if constraints.is_discrete:  # a schedule that is exactly at the limit must not be lost to rounding
            slack = tuning.NOISE_MARGIN * problem.parts.noise * problem.scale
            problem = replace(problem, bound=problem.bound + slack, min_gain=tuning.RELAXED_GAIN)
        share = tuning.RELAXED_SHARES[constraints.periodic or constraints.is_discrete]
        free = relaxed_optimum(replace(state, deadline=state.deadline.share(share)), problem)
        state.deadline.report(4, 10)
        periodic = None
        if is_feasible(free) and (baseline or constraints.periodic):
            deadline = state.deadline.share(1.0 if constraints.periodic else tuning.BASELINE_SHARE)
            periodic = self._periodic(replace(state, deadline=deadline), problem, free)
        state.deadline.report(7, 10)
        best = periodic if constraints.periodic else self._free(state, problem, free, periodic, tolerance)
        if best is None:
            best = self._from_lowest(state, problem, free)
        if constraints.periodic:
            periodic = best
        return search_result(state, best, periodic, DISCRETE_METHOD if constraints.is_discrete else METHOD)

    def periodic(self, state: SearchState, free: Floats, multiplier: float) -> Candidate | None:
        """The best periodic schedule that meets the target, given the best of any form and its multiplier."""
        multiplier = multiplier or seeds_around_target(relaxed(state), self.problem)[1]
        return self._periodic(state, self.problem, Candidate(free, math.inf, multiplier=multiplier))

    def refined(self, state: SearchState, starts: Sequence[Floats], multiplier: float) -> Candidate:
        """The best schedule near these, each keeping its count. It meets the target if it `is_feasible`."""

        def near(problem: ConstrainedProblem, start: Candidate) -> Candidate:
            own = replace(state, count=start.times.size)
            found = refine(under_target(relaxed(own), problem, start.multiplier), start.times)
            if not state.constraints.is_discrete:
                return found
            allowed = AllowedTimes.of(own.minimising(problem.parts))
            snapped = [each for each in map(allowed.snap, (found.times, start.times)) if each is not None]
            neighbours = periodic_neighbours if start.times.size == 2 else free_neighbours
            return BestFirst(allowed, problem, neighbours).explore(snapped, found.multiplier or multiplier)

        best = best_of(*(near(self.problem, Candidate(times, math.inf, multiplier=multiplier)) for times in starts))
        state = _with_time_to_finish(state)
        return self.checked(state, self.problem, best, near) or replace(best, value=INFEASIBLE)

    def checked(
        self,
        state: SearchState,
        problem: ConstrainedProblem,
        found: Candidate | None,
        again: Callable[[ConstrainedProblem, Candidate], Candidate],
    ) -> Candidate | None:
        """`found` once `evaluate` agrees that it meets the target, or None. `again` refines it for a tighter bound."""
        for attempt in range(_MAX_TIGHTENINGS):
            if found is None or not is_feasible(found):
                return None
            if (missed_by := self.target.excess(self.evaluate(state.with_pinned(found.times)))) <= 0:
                return found
            margin = max(missed_by, problem.parts.noise * problem.scale) * 4**attempt / 10
            problem = replace(
                problem, bound=problem.bound + problem.measure(state, found.times)[1] - missed_by - margin
            )
            found = again(problem, found)
        return None

    def _free(
        self,
        state: SearchState,
        problem: ConstrainedProblem,
        free: Candidate,
        periodic: Candidate | None,
        tolerance: float,
    ) -> Candidate | None:
        if not is_feasible(free):
            return None
        others = [] if periodic is None else [periodic]
        if state.constraints.is_discrete:

            def again(tighter: ConstrainedProblem, start: Candidate) -> Candidate:
                return best_on_allowed_times(state, tighter, free, [*others, start], tolerance)

            best = best_on_allowed_times(state, problem, free, others, tolerance)
        else:

            def again(tighter: ConstrainedProblem, start: Candidate) -> Candidate:
                constrained = under_target(_with_time_to_finish(state), tighter, start.multiplier)
                found = refine(constrained, start.times)
                return found if is_feasible(found) else best_free(constrained, [start.times])

            best = free
            if periodic is not None and (periodic.value < free.value or state.breadth.is_thorough):
                constrained = under_target(state, problem, free.multiplier)
                if (other := refine(constrained, periodic.times, free.value)).value < free.value:
                    best = best_free(constrained, [other.times])
        found = [each for each in (self.checked(state, problem, best, again), periodic) if each is not None]
        return best_of(*found) if found else None

    def _periodic(
        self, state: SearchState, problem: ConstrainedProblem, free: Candidate, starts: Sequence[Candidate] = ()
    ) -> Candidate | None:
        def again(tighter: ConstrainedProblem, start: Candidate) -> Candidate:
            return refined_periodic(_with_time_to_finish(state), tighter, start)

        found = [*filter(None, [best_periodic(state, problem, free)])] + [again(problem, each) for each in starts]
        return self.checked(state, problem, best_of(*found) if found else None, again)

    def _from_lowest(self, state: SearchState, problem: ConstrainedProblem, free: Candidate) -> Candidate:
        """The last resort starts from the schedule that is best for the metric. Refuses if even that misses."""
        is_relaxed = not (state.constraints.periodic or state.constraints.is_discrete or is_feasible(free))
        lowest = free.times if is_relaxed else lowest_metric(state, problem, free.times)
        metrics = self.evaluate(state.with_pinned(lowest))
        if not self.target.is_met(metrics):
            cure = _CURE if state.count is not None or not state.limits.allows_count(lowest.size + 1) else ""
            raise self.target.unreachable(self.target.value(metrics), cure, is_proven=not state.cut_short)
        start = Candidate(lowest, problem.measure(state, lowest)[0], multiplier=free.multiplier)
        if state.constraints.periodic:
            return self._periodic(state, problem, start, [start]) or start
        if state.constraints.is_discrete:
            return self._free(state, problem, free if is_feasible(free) else start, start, 0.0) or start
        return start


def best_schedule_meeting(
    target: Target,
    loss: Objective,
    metric: Objective,
    window: Window,
    constraints: Constraints,
    deadline: Deadline,
    evaluate: Callable[[Schedule], Metrics],
    none_is_closed: bool = False,
) -> Solution[Schedule, Metrics]:
    """As `best_schedule`, among the schedules that meet the target. `metric` is the target's, for the search."""
    remembered = cache(evaluate)
    search = TargetSearch(loss, metric, target, lambda times: remembered(Schedule.at(times)))
    return best_schedule(search.problem.parts, window, constraints, deadline, remembered, none_is_closed, search.run)


def _with_time_to_finish(state: SearchState) -> SearchState:
    return replace(
        state, deadline=Deadline(max(state.deadline.expires_at, Deadline.after(tuning.TIGHTENING_SECONDS).expires_at))
    )
