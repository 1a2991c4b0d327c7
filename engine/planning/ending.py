"""A subject that is to be taken out of service on a known day, the day after `Diary.final_day`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.arrays import Ints
from engine.core.deadline import Effort
from engine.core.solution import Priced
from engine.models import hidden_failure, screening
from engine.planning.days import Diary, Limits
from engine.planning.horizon_models import ScreeningCase
from engine.planning.subject import Best, Case, Fixed, Kind, Status, Valuer
from engine.search.constraints import Rules

_LEFT_OUT = 'Visits on or after "ended" are left out. The metrics are those of a unit that stays in service.'
_NO_CLOSING_CHECK = 'The plan and its metrics stop at "ended", with no closing check.'


@dataclass(frozen=True, eq=False)
class TruncatedCase(Case):
    """Another case's plan, less the visits after the final day. For policies that are judged in the long run."""

    diary: Diary
    whole: Case

    @cached_property
    def _dropped(self) -> Ints:
        days = self.whole.best.days
        return days[days > self.diary.final_day]

    @cached_property
    def limits(self) -> Limits:
        limits, final = self.whole.limits, self.diary.final_day
        return replace(limits, first_high=min(limits.first_high, final), last_high=min(limits.last_high, final))

    @cached_property
    def best(self) -> Best:
        best = self.whole.best
        remarks = (_LEFT_OUT,) if self._dropped.size else ()
        return replace(best, days=best.days[best.days <= self.diary.final_day], warnings=(*best.warnings, *remarks))

    @cached_property
    def fixed(self) -> Fixed | None:
        fixed, final = self.whole.fixed, self.diary.final_day
        if fixed is None or fixed.first > final:
            return None
        return replace(fixed, last=final - (final - fixed.first) % fixed.every) if fixed.every else fixed

    def valuer(self, days: Ints) -> Valuer:
        value = self.whole.valuer(np.append(days, self._dropped))
        return lambda rows: value(np.column_stack((rows, np.tile(self._dropped, (len(rows), 1)))))

    def priced(self, days: Ints) -> Priced[Any, Any] | None:
        return self.whole.priced(np.append(days, self._dropped))

    @property
    def is_quick(self) -> bool:
        return self.whole.is_quick

    @property
    def is_overdue(self) -> bool:
        return self.whole.is_overdue

    @property
    def restore_to(self) -> int | None:
        return self.whole.restore_to

    @property
    def action(self) -> str | None:
        return self.whole.action

    def status(self, days: Ints) -> Status:
        return self.whole.status(days)

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return self.whole.kinds(np.append(days, self._dropped))[: days.size]

    def reach(self, days: Ints) -> int:
        return min(self.whole.reach(np.append(days, self._dropped)), self.diary.final_day)


@dataclass(frozen=True, eq=False)
class UnclosedCase(ScreeningCase):
    """Hidden failures up to the final day. Without a closing check, that is screening for what never surfaces."""

    is_new_at_origin = True

    @classmethod
    def of(cls, diary: Diary, rules: Rules, effort: Effort, problem: hidden_failure.Problem) -> "UnclosedCase":
        given = problem.costs
        unclosed = screening.Problem(
            problem.lifetime,
            diary.time(diary.final_day),
            sensitivity=problem.sensitivity,
            specificity=problem.specificity,
            history=problem.history,
            costs=screening.Costs(given.inspection, given.false_alarm, delay=given.downtime),
        )
        until_the_end = rules.until_horizon or rules.max_gap < np.inf
        return cls(diary, replace(rules, count=None, until_horizon=until_the_end), effort, unclosed, "cost", False)

    @cached_property
    def best(self) -> Best:
        best = super().best
        return replace(best, warnings=(*best.warnings, _NO_CLOSING_CHECK))

    def priced(self, days: Ints) -> Priced[Any, Any]:
        priced = super().priced(days)
        found = priced.metrics
        metrics = (found.expected_cost, found.expected_inspections, found.expected_delay, found.expected_false_alarms)
        return Priced(priced.policy, hidden_failure.Metrics(*metrics))
