"""The rule of the models that plan from findings: inspect when a metric reaches its limit, or after a longest gap."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from engine.core.solution import Metrics, Solution
from engine.core.target import Target

Metrics_co = TypeVar("Metrics_co", covariant=True)

LAST_TIME = 1e30  # no request can name a later one, so it stands for never

_OVERDUE = 'More than "max_gap" has passed since the last finding, so the inspection is overdue.'
_NEVER = '{} never reaches the limit, so no inspection is due. To have one all the same, set "max_gap".'
_FIRST_STEP_BACK = 1e-14  # of the wait: about the rounding in a root


@dataclass(frozen=True)
class NextInspection:
    time: float | None  # the age; None for never


class RiskForecast(Protocol[Metrics_co]):
    """What the findings imply for the ages from `start` on."""

    @property
    def start(self) -> float: ...

    @property
    def last_time(self) -> float:
        """The age at the last finding."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the findings."""

    def risk(self, time: float) -> float:
        """At this age."""

    def is_over(self, limit: float) -> bool:
        """Whether the risk at `start` is over the limit."""

    def first_crossing(self, limit: float, before: float) -> float:
        """The first age at which a risk that is within the limit at `start` passes it.

        Infinite if it never does. It may also be if that is after `before`.
        """

    def first_miss(self, target: Target, before: float) -> float:
        """Likewise for any target but a highest risk: the first age at which one that holds at `start` is missed."""

    def metrics(self, time: float | None) -> Metrics_co:
        """At this age; for None, in the long run."""


@dataclass(frozen=True)
class RiskLimit:
    at_most: float = 1.0
    max_gap: float = math.inf
    other: Target | None = None  # a target in place of the highest risk

    @property
    def target(self) -> Target:
        return self.other or Target("risk", self.at_most)

    @property
    def quantity(self) -> str:
        """The target's metric, to begin a sentence."""
        return "The risk" if self.target.metric == "risk" else f'The metric "{self.target.metric}"'

    def is_missed(self, forecast: RiskForecast[Any]) -> bool:
        """Whether the target is missed at the forecast's start."""
        if self.other is None:
            return forecast.is_over(self.at_most)
        return not self.other.is_met(forecast.metrics(forecast.start))

    def holds_until(self, forecast: RiskForecast[Any], before: float) -> float:
        """The age up to which a target that is met at the start holds. Infinite if for ever, or maybe past `before`."""
        if self.other is None:
            return forecast.first_crossing(self.at_most, before)
        return forecast.first_miss(self.other, before)

    def solve(self, forecast: RiskForecast[Metrics], method: str) -> Solution[NextInspection, Metrics]:
        """When the next inspection is due, which is never before the forecast's start. It has no baselines."""
        time, latest = forecast.start, forecast.last_time + self.max_gap
        act_now, warnings = self.is_missed(forecast), forecast.warnings
        if not act_now and latest < time * (1 - 1e-12):
            warnings += (_OVERDUE,)
        elif not act_now:
            time = max(min(self.holds_until(forecast, latest), latest), time)
            if time > LAST_TIME:
                warnings += (_NEVER.format(self.quantity),)
                return Solution(NextInspection(None), forecast.metrics(None), method, warnings=warnings)
        metrics, step = forecast.metrics(time), max(math.ulp(time), _FIRST_STEP_BACK * (time - forecast.start))
        while time > forecast.start and not self.target.is_met(metrics):  # rounding left the root on the wrong side
            time, step = max(time - step, forecast.start), 4 * step
            metrics = forecast.metrics(time)
        return Solution(NextInspection(time), metrics, method, warnings=warnings, act_now=act_now)
