"""Inspections drawn beneath the season."""

from collections.abc import Sequence
from typing import Any, ClassVar

from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line, Row
from service.web.reports.document import Table
from service.web.reports.metrics import Goal
from service.web.reports.models import schedules
from service.web.reports.models.base import ROLES, Side, Telling

_MAX_PERIODS_DRAWN = 6


class Availability(Telling):
    title = "Inspections through the season"
    baselines: ClassVar = {
        "periodic": ("Equal gaps", "with as many inspections at a fixed interval"),
        "equal_risk": ("Equal risks", "with equal risks between inspections"),
    }

    @property
    def goal(self) -> Goal:
        return Goal("availability", "the availability")

    def advice(self, policy: dict[str, Any]) -> str:
        within = schedules.advice(policy, 0.0, policy["cycle"], "time")
        return f"in each cycle of {words.setting(policy['cycle'], 6)}, {within}" if policy["times"] else within

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        season = self.request.intensity
        in_cycle = round(sides[0].policy["cycle"] / season.period)
        periods = min(in_cycle, _MAX_PERIODS_DRAWN)
        end = periods * season.period
        edges = [index * season.period + time for index in range(periods) for time in season.times]
        caption = "The steps are the rate of shocks through the season. Each mark beneath them is an inspection."
        caption += f" The first {periods} of the cycle's {in_cycle:,} periods are drawn." * (periods < in_cycle)
        return [
            Chart(
                "Inspections and the season",
                caption,
                Axis("Time in the cycle", low=0, high=end),
                Axis("Shocks per unit time", low=0),
                [Line.steps("", [*edges, end], season.rates * periods, "context", shaded=True)],
                [Row(side.label, side.policy["times"], role) for side, role in zip(sides, ROLES, strict=False)],
            )
        ]

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        policy = sides[0].policy
        return schedules.table(policy, max(policy["times"], default=0.0) - policy["cycle"], "Time in the cycle")
