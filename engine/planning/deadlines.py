"""A subject whose visits are set by deadlines, and need no search. Days count from today."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Evaluated, Ints, Schedule
from engine.planning.days import OpenDays
from engine.planning.set_interval import IntervalDays, SetInterval
from engine.planning.subject import Plan, Status

_OVERDUE = "The first visit is past its deadline."
_LATER_OVERDUE = "A later visit is past its deadline, since no day before that is free."
_NOTHING_DUE: dict[Status, str] = {
    "past_horizon": 'The subject is past "to_age", so nothing is due.',
    "nothing_due": 'No visit can be dated before "to_age", "ended" or the last day that a plan can have.',
}


@dataclass(frozen=True, eq=False)
class DeadlineSubject:
    rule: SetInterval
    calendar: OpenDays

    @cached_property
    def _open_days(self) -> Ints:
        return self.calendar.open - self.calendar.today

    @cached_property
    def best(self) -> IntervalDays:
        """The visits if every open day is free."""
        return self.rule.walk(self._open_days, self._open_days)

    def plan(self, days: list[int]) -> Plan:
        """The plan with visits on these days."""
        rule, today, deadlines = self.rule, self.calendar.today, self.rule.deadlines(days)
        late = [day for day, deadline in zip(days, deadlines, strict=True) if day > deadline]
        status, warnings = self._standing(days, late)
        columns = (days, *rule.windows(self._open_days, days, deadlines))
        ages, earliest, latest = (np.array(each, dtype=np.intp) + today for each in columns)
        preceded = [day for day in days[1:2] if days[0] not in rule.pinned and day > rule.first_deadline]
        return Plan(
            ages,
            earliest,
            latest,
            tuple("inspection" for _ in days),
            None if status == "past_horizon" else self._evaluate(days),
            None,
            True,
            tuple(warnings),
            status,
            stability_loss=rule.stability_loss(self._open_days),
            against_limits=tuple(today + day for day in late + preceded if day in rule.commitments.booked),
        )

    def loss(self, days: list[int]) -> float:
        """How much worse the objective is on these days than on the best; never below 0."""
        now, best = (self.rule.metrics(each, self.rule.deadlines(each)) for each in (days, self.best.days))
        return max(now.intervals_lost - best.intervals_lost, 0.0)

    def _standing(self, days: list[int], late: list[int]) -> tuple[Status, list[str]]:
        if late:
            return "overdue", [_OVERDUE if late[0] == days[0] else _LATER_OVERDUE]
        if days:
            return "due", []
        status: Status = "nothing_due" if self.rule.last_deadline >= 0 else "past_horizon"
        return status, [_NOTHING_DUE[status]]

    def _evaluate(self, days: list[int]) -> Evaluated[Any, Any] | None:
        times = self.calendar.times(np.array(days, dtype=np.intp) + self.calendar.today)
        return Evaluated(Schedule.at(times), self.rule.metrics(days, self.rule.deadlines(days)))
