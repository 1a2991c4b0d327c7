"""The next inspection of a unit whose condition grade was last seen on a known day.

Only that one can be dated: the one after it depends on what it finds. Inspecting after k periods and not the policy's
k* costs the difference in  c(s, k) − g·k + Σ_j P^k(s, j)·h(j).  This is divided by k* to compare with the cost rate g.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Ints, Refusal, Solution, Target, refusals_under
from engine.models import condition
from engine.models.condition.evaluate import IntervalTables
from engine.models.condition.policy_iteration import ActionSet, policy_iteration
from engine.planning.days import DayLimits, OpenDays
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, Status, SubjectProblem, beyond_calendar

_OPTIMIZE_SHARE = 0.7  # of the deadline; the rest is for the relative values


def with_hazard_ratio(problem: condition.Problem, hazard_ratio: float) -> condition.Problem:
    """The problem with each probability of staying raised to `hazard_ratio`. The exits keep their proportions."""
    if hazard_ratio == 1:
        return problem
    leaves = problem.transitions - np.diag(problem.transitions.diagonal())
    leaving = leaves.sum(axis=1).clip(max=1)
    scaled = -np.expm1(hazard_ratio * np.log1p(-leaving))
    leaves *= np.divide(scaled, leaving, out=np.zeros(leaving.size), where=leaving > 0)[:, None]
    return replace(problem, transitions=leaves + np.diag(1 - scaled))


@dataclass(frozen=True, eq=False)
class ConditionSubject(SubjectProblem):
    """A unit found in `grade` at its last inspection. Its plan is the one next visit."""

    calendar: OpenDays
    problem: condition.Problem
    max_mean_interval: float
    grade: int
    deadline: Deadline
    target: Target | None = None

    @cached_property
    def _optimum(self) -> Solution[condition.Policy, condition.Metrics]:
        deadline = self.deadline.share(_OPTIMIZE_SHARE)
        with refusals_under("/problem"):
            return condition.optimize(self.problem, deadline, self.max_mean_interval, self.target)

    def _decisions(self, policy: condition.Policy) -> list[condition.Decision]:
        own = [each for each in policy.decisions if each.state == self.grade and each.probability > 0]
        return [each for each in own if each.down_for == 0] or [each for each in own if each.down_for is None]

    @cached_property
    def decision(self) -> condition.Decision:
        """The policy's decision for this grade; if it is randomised, the soonest of those that keep to the target."""
        drawn = self._decisions(self._optimum.policy)
        return min(drawn, key=lambda each: (self._excess_if_always(each, drawn), each.next_inspection))

    def _excess_if_always(self, decision: condition.Decision, drawn: list[condition.Decision]) -> float:
        """By how much the target is missed if this decision takes the place of the draw."""
        if self.target is None or len(drawn) == 1:
            return 0.0
        others = (each for each in self._optimum.policy.decisions if each not in drawn)
        policy = condition.Policy((*others, replace(decision, probability=1.0)))
        return max(self.target.excess(condition.evaluate(self.problem, policy)[0]), 0.0)

    @property
    def _last_seen(self) -> int:
        return self.calendar.previous or 0

    @cached_property
    def _latest_day(self) -> int:
        if self.calendar.days_within(self.problem.max_interval) < 1:
            raise Refusal("/problem/max_interval", "a plan has at most one visit a day: make this a day or more")
        is_limited = self.target is not None or self.max_mean_interval < self.problem.max_interval
        is_capped = is_limited or self.decision.restore_to == self.problem.failed
        return self._last_seen + self.calendar.days_within(
            self.decision.next_inspection if is_capped else self.problem.max_interval
        )

    @cached_property
    def limits(self) -> DayLimits:
        first = max(self.calendar.soonest, self._last_seen + 1)
        last = min(max(self._latest_day, self.calendar.opening(first)), self.calendar.end)
        return DayLimits(first, last, first, last)

    @property
    def is_overdue(self) -> bool:
        return self._latest_day < self.calendar.opening(self.limits.first_low)

    @property
    def restore_to(self) -> int:
        return self.decision.restore_to

    @property
    def action(self) -> str | None:
        if self.restore_to == self.grade:
            return None
        found = f"failed (grade {self.grade})" if self.grade == self.problem.failed else f"in grade {self.grade}"
        work = f"Repair it to grade {self.restore_to}" if self.restore_to else "Repair or replace it, to grade 0 (new)"
        return f"The unit was found {found}. {work}, unless that has been done."

    @property
    def _interval_has_passed(self) -> bool:
        return self._last_seen + self.calendar.days_covering(self.decision.next_inspection) < self.calendar.today

    @property
    def status_until(self) -> int:
        return min(self._latest_day, self._last_seen + self.calendar.days_covering(self.decision.next_inspection))

    def status(self, days: Ints) -> Status:
        if self.action is not None:
            return "act_now"
        return "overdue" if days.size and self._interval_has_passed else super().status(days)

    @cached_property
    def _regrets(self) -> Floats:
        """The extra cost per period of each interval from 0 to `max_interval`. An inspection at 0 is wasted."""
        problem, restored, periods = self.problem, self.decision.restore_to, self.decision.next_inspection
        intervals = np.arange(problem.max_interval + 1)
        if restored == problem.failed:
            return np.asarray(self._optimum.metrics.cost_rate * np.abs(intervals / periods - 1))
        tables = IntervalTables(problem)
        free = policy_iteration(tables, ActionSet(problem.repair), self.deadline)
        costs = tables.cost_to_go(free.values)[restored]
        costs = np.append(problem.inspection[restored] + free.values[restored], costs)
        costs -= free.metrics.cost_rate * intervals
        return np.asarray(np.abs(costs - costs[periods]) / periods)

    def _values(self, days: Ints) -> Floats:
        regrets, periods = self._regrets, self.calendar.times(days - self._last_seen)
        return self._optimum.metrics.cost_rate + np.interp(periods, np.arange(regrets.size), regrets)

    def objective_near(self, days: Ints) -> DayObjective:
        sunk = self._values(days)[0] - self._optimum.metrics.cost_rate
        return lambda rows: self._values(rows[:, 0]) - sunk

    def _day_for(self, periods: int) -> Ints:
        """The allowed open days on each side of that many periods after the grade was seen."""
        days, due = self.calendar.between(self.limits.first_low, self.limits.last_high), self.calendar.length(periods)
        if not days.size or self._last_seen + due > self.calendar.end:
            raise beyond_calendar("the next visit would fall")
        place = int(np.searchsorted(days, self._last_seen + due, side="right"))
        near = days[max(place - 1, 0) : place + 1]
        return near[::-1] if near.mean() < self._last_seen + due else near

    @cached_property
    def best(self) -> BestDays:
        decision, warnings = self.decision, list(self._optimum.warnings)
        near = self._day_for(decision.next_inspection)
        days = near[[self._values(near).argmin()]]
        if decision.restore_to != self.grade:
            warnings.append(
                f"On finding grade {self.grade} the unit is restored to grade {decision.restore_to}, and this date "
                "assumes that it was. If not, do that now and plan again from that day and grade."
            )
        if len(self._decisions(self._optimum.policy)) > 1:
            reason = "inspects soonest" if self.target is None else "is on the safe side of the target"
            warnings.append(f"For this grade the policy draws between decisions: this one {reason}.")
        if self._interval_has_passed:
            warnings.append("The inspection is overdue.")
        elif days[0] > self._latest_day:
            warnings.append("No day is open within the interval allowed, so the visit is on the first one after it.")
        return BestDays(days, self._optimum.converged, tuple(warnings))

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return Evaluated(self._optimum.policy, self._optimum.metrics)

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        if (periodic := self._optimum.baselines.get("periodic")) is None:
            return None
        periods = self._decisions(periodic.policy)[0].next_inspection
        allowed = min(self.problem.max_interval, self.max_mean_interval) if self.target is None else periods
        longest = self.calendar.days_within(allowed)
        every = max(min(round(self.calendar.length(periods)), longest), 1)
        days = self.calendar.between(self.limits.first_low, self.calendar.end)
        first = days[max(int(np.searchsorted(days, self._last_seen + every, side="right")) - 1, 0)]
        return IntervalPlan(int(first), every, None, periodic)
