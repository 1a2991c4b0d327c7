"""The best schedule when there is no horizon: listed times, then one gap for ever."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import MAX_INSPECTIONS, Deadline, Floats, Refusal, Schedule
from engine.models.hidden_failure.objective import FiniteHorizonCost, InfiniteHorizonCost
from engine.models.hidden_failure.problem import Problem
from engine.search import Constraints, Window, tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.best import best_times
from engine.search.discrete import best_discrete
from engine.search.free import best_free
from engine.search.grids import subdivided
from engine.search.newton import refine
from engine.search.periodic import periodic_schedules
from engine.search.state import Candidate, SearchState, best_of

LISTED_UNTIL = 1e-6  # the chance that the programme is still running after the last listed time
_SOLVED_UNTIL = 1e-9  # the search goes further, so that its end does not show in the listed times


@dataclass(frozen=True)
class InfiniteHorizonSearch:
    """A candidate's last time is the first of its tail."""

    problem: Problem
    constraints: Constraints
    deadline: Deadline

    @cached_property
    def _min_gap(self) -> float:
        return max(self.constraints.min_gap, self.constraints.step or 0.0)

    @cached_property
    def far(self) -> float:
        """A time by which the unit has nearly surely failed, and enough tests have followed to find that."""
        problem, log_chance = self.problem, math.log(_SOLVED_UNTIL)
        retests = min(log_chance / math.log1p(-problem.sensitivity), MAX_INSPECTIONS) if problem.miss else 0.0
        return min(problem.remaining.time_at(-log_chance), 1e100) + self._min_gap * (retests + 2)

    @cached_property
    def _objective(self) -> InfiniteHorizonCost:
        return InfiniteHorizonCost(self.problem, self.far)

    @cached_property
    def _cost_ratio(self) -> float:
        """To first order, the best frequency of inspection is the square root of this times the hazard."""
        problem, costs = self.problem, self.problem.costs
        return costs.downtime * (1 / problem.sensitivity - 0.5) / (costs.inspection + problem.alarm_cost or 1e-300)

    @cached_property
    def _typical_gap(self) -> float:
        """The best for a constant hazard of the same mean."""
        gap = math.sqrt(self.problem.uptime.total / (self._cost_ratio or 1e-300))
        gap = min(gap, self.far - self.problem.start, self.constraints.max_gap)
        return max(gap, self._min_gap, self._objective.min_gap)

    @cached_property
    def state(self) -> SearchState:
        problem, constraints = self.problem, replace(self.constraints, count=None, until_horizon=False)
        span = 4 * (self.far - problem.start) + 2 * MAX_INSPECTIONS * self._min_gap  # out of any schedule's reach
        window = Window(problem.start, problem.start + span, problem.history.last, is_endless=True)
        state = SearchState.of(self._objective, window, constraints, self.deadline)
        if 2 not in state.limits.counts:
            detail = 'no endless schedule keeps within these limits: lower "min_gap" or "step", or raise "max_gap"'
            raise Refusal("/search", detail)
        return replace(state, limits=replace(state.limits, max_count=MAX_INSPECTIONS + 1))

    def schedule(self, candidate: Candidate) -> Schedule:
        """Its listed times, and the gap to its last."""
        edges = np.append(self.problem.start, candidate.times)
        gap = max(float(edges[-1] - edges[-2]), self._objective.min_gap)
        return Schedule.at(edges[1:-1], self._on_step(gap))

    def _on_step(self, gap: float) -> float:
        step = self.constraints.step
        return gap if step is None else step * max(round(gap / step), 1)

    def listed(self, times: Floats) -> Floats:
        """The times up to the first after which the programme has nearly surely ended."""
        return times[: min(np.count_nonzero(self.problem.running_after(times) >= LISTED_UNTIL) + 1, MAX_INSPECTIONS)]

    def periodic(self) -> Schedule:
        """The best first time and gap."""
        count, limits = self.constraints.count, self.state.limits
        if count == 0:
            return self.schedule(self._with_best_gap(np.empty(0)))
        limits = replace(limits, min_gap=max(limits.min_gap, self._objective.min_gap))
        anchors = self._any_count[0].times if self._objective.multimodal else self._by_density
        if (best := next(periodic_schedules(replace(self.state, limits=limits, count=2), anchors), None)) is None:
            raise FloatingPointError("every allowed gap is too short to be resolved at these times")
        first, second = best.times.tolist()
        first, gap = (
            max(first, limits.first_low),
            self._on_step(min(max(second - first, limits.min_gap), limits.max_gap)),
        )
        times = first + gap * np.arange(count or MAX_INSPECTIONS)
        return Schedule.at(times if count else self.listed(times), gap)

    def free(self, periodic: Schedule | None = None) -> tuple[Schedule, bool]:
        """The best schedule of any form, and whether its search converged. `periodic` is the best such, if known."""
        if self.constraints.count == 0:
            return periodic or self.periodic(), True
        longest, converged = self._any_count
        if self.constraints.count is None:
            listed = self.listed(longest.times[:-1])
            return self.schedule(self._with_best_gap(listed, longest.times[listed.size] - listed[-1])), converged
        best = self._of_count(self.constraints.count, longest.times, periodic or self.periodic())
        return self.schedule(best), best.converged

    def _with_best_gap(self, times: Floats, guess: float | None = None) -> Candidate:
        limits = self.state.limits
        low, high = max(limits.min_gap, self._objective.min_gap), limits.max_gap
        last = times[-1] if times.size else self.problem.start
        if not times.size:
            low, high = max(low, limits.first_low - last), min(high, limits.first_high - last)
            if low > high:
                detail = "with no listed time these gap limits cannot be met: allow an inspection or more"
                raise Refusal("/search", detail)
        gap = self._objective.best_tail_gap(times, guess or self._typical_gap, (low, high), self.constraints.step)
        return self.state.evaluate(np.append(times, last + self._on_step(gap)))

    @cached_property
    def _any_count(self) -> tuple[Candidate, bool]:
        """The best schedule of any count, solved well past where it will be cut; and whether that converged."""
        times, converged, state = self._by_density, True, self.state
        at_risk = np.count_nonzero(self.problem.sound(times) > tuning.DENSITY_SEED_SURVIVAL)
        is_good_seed = not self._objective.multimodal and at_risk >= tuning.DENSITY_SEED_COUNT
        if self.constraints.step is not None or not (is_good_seed or times.size > tuning.MULTIMODAL.max_grid):
            times, converged = self._with_far_horizon(times)
        best = state.evaluate(times)
        for _ in range(tuning.MAX_TAIL_EXTENSIONS):
            times = self._extended(best.times)
            best = refine(state, times) if self.constraints.step is None else state.evaluate(times)
            if best.times.size > MAX_INSPECTIONS or self.listed(best.times).size < best.times.size:
                break
        return best, converged and best.converged

    @cached_property
    def _by_density(self) -> Floats:
        """Times with gaps in proportion to 1/√hazard, within the gap limits."""
        problem, limits, edges = self.problem, self.state.limits, self.problem.uptime.edges
        edges = subdivided(np.append(edges[edges < self.far], self.far), 8)
        widths, hazards = np.diff(edges), np.diff(np.minimum(-problem.remaining.log_survival(edges), 50))
        visits = np.sqrt(self._cost_ratio * hazards * widths).clip(widths / limits.max_gap, widths / limits.min_gap)
        total = np.append(0, np.cumsum(np.nan_to_num(visits)))
        return limits.project(np.interp(np.arange(1, min(max(total[-1], 2), MAX_INSPECTIONS) + 1), total, edges))

    def _with_far_horizon(self, fallback: Floats) -> tuple[Floats, bool]:
        """The best times up to a far horizon, and whether their search converged."""
        problem, step, limits = self.problem, self.constraints.step, self.state.limits
        end = min(self.far, fallback[-1]) if fallback.size >= MAX_INSPECTIONS else self.far
        end = max(end, limits.first_low + 2 * self._min_gap)
        if step is not None:
            end = problem.start + step * math.ceil((end - problem.start) / step)
        objective = FiniteHorizonCost.until_found(problem, end, self._min_gap)
        window = Window(problem.start, end, problem.history.last, pinned=True)
        constraints, deadline = replace(self.state.constraints, periodic=False), self.deadline
        try:
            state = SearchState.of(objective, window, constraints, deadline.share(tuning.FAR_HORIZON_SHARE))
            found = best_times(state, baseline=False)
        except Refusal:  # the limits cannot be met on the way to that exact horizon
            snapped = None if step is None else AllowedTimes.of(self.state).snap(fallback)
            return limits.project(fallback) if snapped is None else snapped, True
        return found.times, found.converged

    def _extended(self, times: Floats) -> Floats:
        """These times, continued at the best gap until the programme has ended but for a negligible chance."""
        times = _continued(self._with_best_gap(times[: MAX_INSPECTIONS - 1]).times, MAX_INSPECTIONS - 1)
        running = np.count_nonzero(self.problem.running_after(times) >= 10 * _SOLVED_UNTIL)
        return times[: min(running + 2, MAX_INSPECTIONS + 1)]

    def _of_count(self, count: int, longest: Floats, periodic: Schedule) -> Candidate:
        state = replace(self.state, count=count + 1)
        assert periodic.then_every is not None
        incumbent = state.evaluate(np.append(periodic.times, periodic.times[-1] + periodic.then_every))
        starts = [self._with_best_gap(_continued(longest, count)[:count]).times, incumbent.times]
        best = best_free(state, starts, incumbent)
        if self.constraints.step is not None:
            return best_discrete(AllowedTimes.of(state), best.times, incumbent) or incumbent
        return best_of(best, self._with_best_gap(best.times[:-1], float(best.times[-1] - best.times[-2])))


def _continued(times: Floats, more: int) -> Floats:
    """With `more` times at the last gap."""
    return np.append(times, times[-1] + (times[-1] - times[-2]) * np.arange(1, more + 1))
