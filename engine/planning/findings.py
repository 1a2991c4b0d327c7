"""The one next visit of a subject whose findings set its deadline. Days count from today.

The deadline is the last day up to which the target holds, and no later than the longest gap allows.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from engine.core import Evaluated, Ints
from engine.core.risk_limit import NextInspection, RiskForecast, RiskLimit
from engine.planning.commitments import SAME_VISIT_DAYS, Commitments
from engine.planning.days import MAX_YEARS, UNLIMITED, OpenDays
from engine.planning.deadlines import DeadlineSubject
from engine.planning.set_interval import SetInterval
from engine.planning.subject import Plan, Status

_ACTION = "Inspect now: the risk is {:.3g}%, and its limit is {:.3g}%."
_ACTION_FOR_METRIC = 'Inspect now: "{}" is {:.6g}, and its limit is {:.6g}.'
_OVER_THE_LIMIT = "{} is {} its limit already, so the visit takes the first free day."
_PAST_MAX_GAP = 'More than "max_gap" has passed since the last finding, so the visit takes the first free day.'
_NO_DAY_IN_TIME = "No day within the limit is open and free, so the visit takes the first that is."
_PINNED_LATE = "The visit that is booked, or within the notice, is past the limit."
_NO_FINDING = "There is no finding to plan from, so a first inspection takes the first free day."
_NEVER = f'{{}} stays within its limit for {MAX_YEARS} years, so nothing is due. For a visit, set "max_gap".'
_NO_TIME_LEFT = 'No visit is due or can be dated before "ended", or the last day that a plan can have.'
_KEPT = 'The visit keeps its date, though the risk then is now over its limit by a share of less than "min_gain".'


@dataclass(frozen=True, slots=True)
class RiskDeadline(SetInterval):
    """A rule with one deadline. `days` is the time to it from the last finding."""

    risk: float | None  # today's; None with no finding
    is_over_limit: bool = False

    @classmethod
    def of(cls, rule: SetInterval, risk: float | None, is_over_limit: bool = False) -> Self:
        """The rule's first deadline alone."""
        shared = {each.name: getattr(rule, each.name) for each in fields(rule)}
        return cls(**shared, risk=risk, is_over_limit=is_over_limit)

    @property
    def max_wait(self) -> int:
        return 0

    @property
    def priority(self) -> float:
        return 0.0 if self.risk is None else max(self.risk, math.ulp(0))

    @property
    def _same_visit_days(self) -> float:
        return SAME_VISIT_DAYS

    @property
    def _keeps_late_days(self) -> bool:
        """Its deadline can draw nearer with nothing new, and a day that was in time must then move."""
        return not self.commitments.has_changed and (self.commitments.was_overdue or self.risk is None)

    def deadline_after(self, day: int) -> int:
        return UNLIMITED

    def stability_loss(self, open_days: Ints) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class FindingsSubject(DeadlineSubject):
    rule: RiskDeadline
    forecast: RiskForecast[Any] | None  # None with no finding
    limit: RiskLimit

    def _risk(self, day: int) -> float:
        return self.forecast.risk(self.calendar.time(self.calendar.today + day)) if self.forecast else 0.0

    def plan(self, days: list[int]) -> Plan:
        plan = super().plan(days)
        if self.forecast is None:
            return replace(plan, against_limits=())
        action = self._action(self.forecast) if self.rule.is_over_limit else None
        return replace(plan, action=action, warnings=(*self.forecast.warnings, *plan.warnings))

    def _action(self, forecast: RiskForecast[Any]) -> str:
        if (target := self.limit.other) is None:
            return _ACTION.format(100 * self._risk(0), 100 * self.limit.at_most)
        return _ACTION_FOR_METRIC.format(target.metric, target.value(forecast.metrics(forecast.start)), target.limit)

    def loss(self, days: list[int]) -> float:
        return max(self._risk(days[0]) - self._risk(self.best.days[0]), 0.0) if days and self.best.days else 0.0

    def _standing(self, days: list[int], late: list[int]) -> tuple[Status, list[str]]:
        deadline, forecast = self.rule.first_deadline, self.forecast
        is_over = self.rule.is_over_limit
        if not days:
            cause = _NEVER.format(self.limit.quantity) if deadline == UNLIMITED else _NO_TIME_LEFT
            return "act_now" if is_over else "nothing_due", [cause]
        if forecast is None:
            return "due", [] if days[0] in self.rule.pinned else [_NO_FINDING]
        if not late:
            is_kept = days[0] == deadline and deadline in self.rule.commitments.previous
            return "due", [_KEPT] if is_kept and self._risk(deadline) > self.limit.at_most else []
        missed = _OVER_THE_LIMIT.format(self.limit.quantity, "over" if self.limit.target.sign > 0 else "under")
        cause = missed if is_over else _PAST_MAX_GAP if deadline < 0 else _NO_DAY_IN_TIME
        return "act_now" if is_over else "overdue", [_PINNED_LATE if days[0] in self.rule.pinned else cause]

    def _evaluate(self, days: list[int]) -> Evaluated[Any, Any] | None:
        if self.forecast is None or not days:
            return None
        time = self.calendar.time(self.calendar.today + days[0])
        return Evaluated(NextInspection(time), self.forecast.metrics(time))


def deadline_of(forecast: RiskForecast[Any], limit: RiskLimit, calendar: OpenDays, commitments: Commitments) -> int:
    """The last day within the limits: negative if that has passed, and UNLIMITED if it cannot be dated.

    Each week without an evident state changes the risk at a given date a little. With nothing new, the previous day
    counts as within the limit while its risk exceeds that by a share of at most `min_gain`. No other target has
    that tolerance.
    """
    today, by_gap = calendar.today, calendar.days_within(forecast.last_time + limit.max_gap)
    if limit.is_missed(forecast):
        last = today - 1
    else:
        last = calendar.days_within(limit.holds_until(forecast, calendar.time(min(by_gap, calendar.end) + 1)))
    promised = [day for day in commitments.previous[:1] if today + day > last and day >= 0]
    if promised and limit.other is None and not commitments.has_changed and not commitments.was_overdue:
        time, tolerated = calendar.time(today + promised[0]), min(limit.at_most * (1 + commitments.min_gain), 1.0)
        if not forecast.is_over(tolerated) and forecast.first_crossing(tolerated, time) >= time:
            last = today + promised[0]
    last = min(last, by_gap)
    return last - today if last <= calendar.end else UNLIMITED
