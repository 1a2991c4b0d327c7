"""The reports of the models whose policy is a schedule: its inspections beneath the hazard."""

import math
from dataclasses import replace
from typing import ClassVar, TypeVar

from engine.core import SAME_TIME
from engine.distributions import Distribution, Mixture
from schemas.common import MetricsT
from schemas.models.degradation import DegradationMetrics, DegradationProblem
from schemas.models.hidden_failure import HiddenFailureMetrics, HiddenFailureProblem
from schemas.models.screening import ScreeningMetrics, ScreeningProblem
from schemas.models.stages import StagesMetrics, StagesPolicy, StagesProblem
from schemas.schedules import Schedule
from service.web.reports import words
from service.web.reports.chart import Axis, Bars, Chart, Timeline
from service.web.reports.document import MAX_ROWS, ReportTable, TableRow, truncation_note
from service.web.reports.models import schedules
from service.web.reports.models.base import Alternative, ModelReport, RequestT, role_at

_MAX_NAME_LENGTH = 14  # characters of a stage's name that fit under its bar

ScheduleT = TypeVar("ScheduleT", bound=Schedule)


class ScheduleReport(ModelReport[RequestT, ScheduleT, MetricsT]):
    event_field: ClassVar[str] = "onset"  # the request's field that holds the distribution
    event_name: ClassVar[str] = "onset"
    baselines: ClassVar = ModelReport.baselines | {"none": ("No inspection", "with no inspection")}

    @property
    def event(self) -> Distribution:
        """The distribution of the age at the event that the inspections look for."""
        event: Distribution = getattr(self.request, self.event_field).to_engine()
        return event

    def times(self, policy: ScheduleT, end: float) -> list[float]:
        """The ages of the inspections to draw, up to `end`."""
        return schedules.times_within(policy, self.start, end)

    def timeline(self, alternative: Alternative[ScheduleT, MetricsT], end: float) -> Timeline:
        times = self.times(alternative.policy, end)
        return Timeline(alternative.label + ("" if times else ": none in this span"), times)

    def charts(self) -> list[Chart]:
        policy = self.answer.policy
        end = schedules.chart_end(self.event, self.start, self.horizon, policy)
        drawn = (each for each in self.alternatives if each.name != "none")
        timelines = [replace(self.timeline(each, end), role=role_at(index)) for index, each in enumerate(drawn)]
        goes_on = self.horizon == math.inf and policy.then_every is not None
        remark = "Each mark beneath it is an inspection." + " They go on beyond the chart." * goes_on
        return [schedules.hazard_chart(self.event, self.event_name, self.start, end, timelines, remark)]


class HiddenFailureReport(ScheduleReport[HiddenFailureProblem, Schedule, HiddenFailureMetrics]):
    title = "Inspections for a hidden failure"
    event_field, event_name = "lifetime", "failure"
    baselines: ClassVar = ModelReport.baselines | {"none": ("Closing check only", "with the closing check alone")}

    @property
    def horizon(self) -> float:
        return self.request.end

    def advice(self, policy: Schedule) -> str:
        if self.horizon == math.inf:
            return super().advice(policy)
        times, closing = policy.times, f"the closing check at age {words.number(self.horizon, 6)}"
        if times and times[-1] >= self.horizon * (1 - SAME_TIME):
            policy = policy.model_copy(update={"times": times[:-1], "then_every": None})
        if not schedules.times_within(policy, self.start, self.horizon):
            return f"make no inspection before {closing}"
        return f"{super().advice(policy)}, then make {closing}"

    def times(self, policy: Schedule, end: float) -> list[float]:
        return super().times(policy, end) + [end] * (self.horizon < math.inf)


class ScreeningReport(ScheduleReport[ScreeningProblem, Schedule, ScreeningMetrics]):
    title = "Screening for a hidden phase"


class DegradationReport(ScheduleReport[DegradationProblem, Schedule, DegradationMetrics]):
    title = "Inspections for growing damage"

    def tables(self) -> list[ReportTable]:
        inspections = self.answer.metrics.by_inspection
        digits, rows = words.digits_to_distinguish([each.time for each in inspections]), []
        for each in inspections[:MAX_ROWS]:
            chances = each.attendance_probability, each.detection_probability, each.false_alarm_probability
            cells = [words.percent(chance) for chance in (*chances, each.surfaced_probability)]
            rows.append(TableRow(words.number(each.time, digits), cells))
        headings = ["Age", "Takes place", "Finds damage", "False alarm", "Surfaced since the last"]
        note = f"Each chance is among all subjects. {truncation_note(len(rows), len(inspections), 'inspections')}"
        return [ReportTable("The schedule", headings, rows, note)] if rows else []


class StagesReport(ScheduleReport[StagesProblem, StagesPolicy, StagesMetrics]):
    title = "Inspections through stages of deterioration"
    event_name = "leaving the initial stage"

    @property
    def event(self) -> Distribution:
        problem = self.request.to_engine()
        branches = problem.stages[problem.initial].branches
        if len(branches) == 1:
            return branches[0].sojourn
        return Mixture(tuple(each.probability for each in branches), tuple(each.sojourn for each in branches))

    def advice(self, policy: StagesPolicy) -> str:
        scheduled = schedules.advice(policy, self.start, self.horizon)
        if not any(_rates(policy)):
            return scheduled
        rates = words.joined([words.number(each, 3) for each in _rates(policy)])
        visits = f"visit at random, at a rate of {rates} per unit time" + " by stage" * isinstance(policy.rate, list)
        visits += ", scaled with age by the rate profile" if policy.rate_profile else ""
        return f"{scheduled}; also {visits}" if policy.times or policy.then_every else visits

    def timeline(self, alternative: Alternative[StagesPolicy, StagesMetrics], end: float) -> Timeline:
        timeline = super().timeline(alternative, end)
        if not any(_rates(alternative.policy)):
            return timeline
        visits = ", with random visits" if timeline.xs else ": random visits only"
        return replace(timeline, label=alternative.label + visits)

    def charts(self) -> list[Chart]:
        found = self.answer.metrics.detection_by_stage
        chances = [*found.values(), self.answer.metrics.failure_probability]
        names = [
            name if len(name) <= _MAX_NAME_LENGTH else name[: _MAX_NAME_LENGTH - 1] + "…" for name in (*found, "failed")
        ]
        notes = [words.percent(chance) for chance in chances]
        bars = [
            Bars("Found in time", range(len(found)), chances[:-1], notes=notes[:-1]),
            Bars("Not found", [len(found)], chances[-1:], "baseline", notes=notes[-1:]),
        ]
        caption = "The chance of being found in each stage, and of failing before any inspection finds it."
        x, y = Axis("Stage", names=dict(enumerate(names))), Axis("Chance", "share", 0)
        return [*super().charts(), Chart("How it ends", caption, x, y, bars)]

    def tables(self) -> list[ReportTable]:
        return schedules.table(self.answer.policy, self.start)


def _rates(policy: StagesPolicy) -> list[float]:
    return policy.rate if isinstance(policy.rate, list) else [policy.rate or 0.0]
