"""A subject that is to be taken out of service on a known day, the day after `OpenDays.final_day`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Ints
from engine.models import hidden_failure, screening
from engine.planning.days import DayLimits, OpenDays
from engine.planning.horizon_models import ScreeningSubject
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, Kind, Status, SubjectProblem
from engine.planning.target import PlanTarget
from engine.search import Constraints, Objective

_LEFT_OUT = 'Visits on or after "ended" are left out. The metrics are those of a unit that stays in service.'
_NO_CLOSING_CHECK = 'The plan and its metrics stop at "ended", with no closing check.'


@dataclass(frozen=True, eq=False)
class TruncatedSubject(SubjectProblem):
    """Another case's plan, less the visits after the final day. For policies that are judged in the long run."""

    calendar: OpenDays
    untruncated: SubjectProblem

    @cached_property
    def _dropped(self) -> Ints:
        days = self.untruncated.best.days
        return days[days > self.calendar.final_day]

    @cached_property
    def limits(self) -> DayLimits:
        limits, final = self.untruncated.limits, self.calendar.final_day
        return replace(limits, first_high=min(limits.first_high, final), last_high=min(limits.last_high, final))

    @cached_property
    def best(self) -> BestDays:
        best = self.untruncated.best
        warnings = (_LEFT_OUT,) if self._dropped.size else ()
        return replace(best, days=best.days[best.days <= self.calendar.final_day], warnings=(*best.warnings, *warnings))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        fixed, final = self.untruncated.fixed, self.calendar.final_day
        if fixed is None or fixed.first > final:
            return None
        return replace(fixed, last=final - (final - fixed.first) % fixed.every) if fixed.every else fixed

    def objective_near(self, days: Ints) -> DayObjective:
        return self._with_dropped(self.untruncated.objective_near(np.append(days, self._dropped)))

    def lagrangian_near(self, days: Ints) -> DayObjective:
        return self._with_dropped(self.untruncated.lagrangian_near(np.append(days, self._dropped)))

    def meets_target(self, days: Ints) -> bool:
        return self.untruncated.meets_target(np.append(days, self._dropped))

    def _with_dropped(self, value: DayObjective) -> DayObjective:
        return lambda rows: value(np.column_stack((rows, np.tile(self._dropped, (len(rows), 1)))))

    def evaluate(self, days: Ints) -> Evaluated[Any, Any] | None:
        return self.untruncated.evaluate(np.append(days, self._dropped))

    def value(self, days: Ints) -> float:
        return self.untruncated.value(np.append(days, self._dropped))

    def days_despite_limits(self, before: int | None, after: int | None, count: int) -> Ints | None:
        days = self.untruncated.days_despite_limits(before, after, count)
        return None if days is None else days[days <= self.calendar.final_day]

    @property
    def count(self) -> int | None:
        return self.untruncated.count and self.best.days.size

    @property
    def has_one_visit(self) -> bool:
        return self.untruncated.has_one_visit

    @property
    def is_open_ended(self) -> bool:
        return self.untruncated.is_open_ended and not self._dropped.size

    @property
    def is_vectorised(self) -> bool:
        return self.untruncated.is_vectorised

    @property
    def is_overdue(self) -> bool:
        return self.untruncated.is_overdue

    @property
    def restore_to(self) -> int | None:
        return self.untruncated.restore_to

    @property
    def action(self) -> str | None:
        return self.untruncated.action

    def status(self, days: Ints) -> Status:
        return self.untruncated.status(days)

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return self.untruncated.kinds(np.append(days, self._dropped))[: days.size]

    def reach(self, days: Ints) -> int:
        return min(self.untruncated.reach(np.append(days, self._dropped)), self.calendar.final_day)


@dataclass(frozen=True, eq=False)
class RetiringSubject(ScreeningSubject):
    """Hidden failures up to the final day. Without a closing check, that is screening for what never surfaces."""

    is_new_at_origin = True

    @classmethod
    def of(
        cls,
        calendar: OpenDays,
        constraints: Constraints,
        deadline: Deadline,
        problem: hidden_failure.Problem,
        target: PlanTarget | None = None,
    ) -> "RetiringSubject":
        """The screening problem with the same costs, up to the final day."""
        given = problem.costs
        unclosed = screening.Problem(
            problem.lifetime,
            calendar.time(calendar.final_day),
            sensitivity=problem.sensitivity,
            specificity=problem.specificity,
            history=problem.history,
            costs=screening.Costs(given.inspection, given.false_alarm, delay=given.downtime),
        )
        until_the_end = constraints.until_horizon or constraints.max_gap < np.inf
        return cls(
            calendar,
            replace(constraints, count=None, until_horizon=until_the_end),
            deadline,
            unclosed,
            "cost",
            False,
            target=target,
        )

    def _objective_of(self, metric: str) -> Objective:
        return super()._objective_of("expected_delay" if metric == "expected_downtime" else metric)

    @property
    def status_until(self) -> None:
        return None  # whether it is this case or another depends on the day

    def _explained(self, days: Ints, converged: bool) -> BestDays:
        best = super()._explained(days, converged)
        return replace(best, warnings=(*best.warnings, _NO_CLOSING_CHECK))

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        evaluated = super().evaluate(days)
        found = evaluated.metrics
        metrics = (found.expected_cost, found.expected_inspections, found.expected_delay, found.expected_false_alarms)
        return Evaluated(evaluated.policy, hidden_failure.Metrics(*metrics))
