"""The rule of the models that plan from findings: inspect when a risk reaches its limit, or after a longest gap."""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

from engine.core.solution import Metrics, Solution

Metrics_co = TypeVar("Metrics_co", covariant=True)

LAST_TIME = 1e30  # no request can name a later one, so it stands for never

_OVERDUE = 'More than "max_gap" has passed since the last finding, so the inspection is overdue.'
_NEVER = 'The risk never reaches the limit, so no inspection is due. To have one all the same, set "max_gap".'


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

    def metrics(self, time: float | None) -> Metrics_co:
        """At this age; for None, in the long run."""


@dataclass(frozen=True)
class RiskLimit:
    at_most: float = 1.0
    max_gap: float = math.inf

    def solve(self, forecast: RiskForecast[Metrics], method: str) -> Solution[NextInspection, Metrics]:
        """When the next inspection is due, which is never before the forecast's start. It has no baselines."""
        start, latest = forecast.start, forecast.last_time + self.max_gap
        time: float | None = start
        act_now, warnings = forecast.is_over(self.at_most), forecast.warnings
        if not act_now and latest < start * (1 - 1e-12):
            warnings += (_OVERDUE,)
        elif not act_now:
            time = max(min(forecast.first_crossing(self.at_most, latest), latest), start)
            if time > LAST_TIME:
                time, warnings = None, (*warnings, _NEVER)
        return Solution(NextInspection(time), forecast.metrics(time), method, warnings=warnings, act_now=act_now)
