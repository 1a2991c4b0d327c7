"""Inspections drawn beneath the season."""

from typing import ClassVar

from schemas.models.availability import AvailabilityMetrics, AvailabilityPolicy, AvailabilityProblem
from schemas.schedules import Schedule
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line, Timeline
from service.web.reports.document import ReportTable
from service.web.reports.models import schedules
from service.web.reports.models.base import ModelReport, role_at

_MAX_PERIODS_DRAWN = 6


class AvailabilityReport(ModelReport[AvailabilityProblem, AvailabilityPolicy, AvailabilityMetrics]):
    title = "Inspections through the season"
    baselines: ClassVar = {
        "periodic": ("Equal gaps", "with equal gaps between inspections"),
        "equal_risk": ("Equal risks", "with equal risks between inspections"),
    }

    def advice(self, policy: AvailabilityPolicy) -> str:
        within = schedules.advice(_as_schedule(policy), 0.0, policy.cycle, "time")
        return f"in each cycle of {words.precise(policy.cycle, 6)}, {within}" if policy.times else within

    def charts(self) -> list[Chart]:
        season = self.request.intensity
        in_cycle = round(self.answer.policy.cycle / season.period)
        periods = min(in_cycle, _MAX_PERIODS_DRAWN)
        end = periods * season.period
        edges = [index * season.period + time for index in range(periods) for time in season.times]
        caption = "The steps are the rate of shocks through the season. Each mark beneath them is an inspection."
        caption += f" The first {periods} of the cycle's {in_cycle:,} periods are drawn." * (periods < in_cycle)
        x, y = Axis("Time in the cycle", low=0, high=end), Axis("Shocks per unit time", low=0)
        rates = Line.steps("", [*edges, end], season.rates * periods, "context", shaded=True)
        timelines = [Timeline(each.label, each.policy.times, role_at(i)) for i, each in enumerate(self.alternatives)]
        return [Chart("Inspections and the season", caption, x, y, [rates], timelines)]

    def tables(self) -> list[ReportTable]:
        policy = self.answer.policy
        return schedules.table(_as_schedule(policy), max(policy.times, default=0.0) - policy.cycle, "Time in the cycle")


def _as_schedule(policy: AvailabilityPolicy) -> Schedule:
    """One cycle, unchecked: it may hold more times than a `Schedule` that is sent."""
    return Schedule.model_construct(times=policy.times)
