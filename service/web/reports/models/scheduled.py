"""The four models whose policy is a schedule."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from engine import distributions
from engine.core.schedule import SAME_TIME
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Bars, Chart, Row
from service.web.reports.document import MAX_ROWS, Entry, Table, first_of
from service.web.reports.metrics import COST, GOALS, Goal
from service.web.reports.models import schedules
from service.web.reports.models.base import ROLES, Side, Telling


class Scheduled(Telling):
    event_name: ClassVar[str] = "onset"

    @property
    @abstractmethod
    def event(self) -> distributions.Distribution:
        """What the inspections look for."""

    @property
    def goal(self) -> Goal:
        """With no search to name one, it is the cost if anything costs anything."""
        has_costs = any(value for _, value in self.request.costs or ())
        return GOALS[getattr(self.request, "goal", "cost" if has_costs else "detection")]

    @property
    def start(self) -> float:
        return float(getattr(self.request, "start", 0.0))

    @property
    def horizon(self) -> float:
        return float(self.request.horizon or math.inf)

    def advice(self, policy: dict[str, Any]) -> str:
        return schedules.advice(policy, self.start, self.horizon)

    def times(self, policy: dict[str, Any], end: float) -> list[float]:
        return schedules.times_within(policy, self.start, end)

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        policy = sides[0].policy
        end = schedules.drawn_until(self.event, self.start, self.horizon, policy, policy["then_every"] is not None)
        drawn = [side for side in sides if side.name != "none"]
        rows = [self.row(side, end) for side in drawn]
        rows = [replace(row, role=role) for row, role in zip(rows, ROLES, strict=False)]
        chart = schedules.hazard_chart(self.event, self.event_name, self.start, end, rows)
        goes_on = self.horizon == math.inf and policy["then_every"] is not None
        caption = " Each mark beneath it is an inspection." + " They go on beyond the chart." * goes_on
        return [replace(chart, caption=chart.caption + caption)]

    def row(self, side: Side, end: float) -> Row:
        times = self.times(side.policy, end)
        return Row(side.label + ("" if times else ": none in this span"), times)

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        return schedules.table(sides[0].policy, self.start)


class HiddenFailure(Scheduled):
    title = "Inspections for a hidden failure"
    event_name = "failure"
    baselines: ClassVar = Scheduled.baselines | {"none": ("Closing check only", "with the closing check alone")}

    @property
    def event(self) -> distributions.Distribution:
        return self.request.lifetime.to_engine()  # type: ignore[no-any-return]

    @property
    def goal(self) -> Goal:
        return COST

    @property
    def horizon(self) -> float:
        return float(self.request.end)

    def advice(self, policy: dict[str, Any]) -> str:
        if self.horizon == math.inf:
            return super().advice(policy)
        times, closing = policy["times"], f"the closing check at age {words.number(self.horizon, 6)}"
        if times and times[-1] >= self.horizon * (1 - SAME_TIME):
            policy = {"times": times[:-1], "then_every": None}
        if not schedules.times_within(policy, self.start, self.horizon):
            return f"make no inspection before {closing}"
        return f"{super().advice(policy)}, then make {closing}"

    def times(self, policy: dict[str, Any], end: float) -> list[float]:
        return super().times(policy, end) + [end] * (self.horizon < math.inf)


class Screening(Scheduled):
    title = "Screening for a hidden phase"

    @property
    def event(self) -> distributions.Distribution:
        return self.request.onset.to_engine()  # type: ignore[no-any-return]


class Degradation(Screening):
    title = "Inspections for growing damage"

    @property
    def goal(self) -> Goal:
        return COST

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        inspections = sides[0].metrics["by_inspection"]
        names = ("attendance", "detection", "false_alarm", "surfaced")
        digits = words.digits_apart([each["time"] for each in inspections])
        entries = [
            Entry(words.number(each["time"], digits), [words.percent(each[f"{name}_probability"]) for name in names])
            for each in inspections[:MAX_ROWS]
        ]
        headings = ["Age", "Takes place", "Finds damage", "False alarm", "Surfaced since the last"]
        note = f"Each chance is among all subjects. {first_of(len(entries), len(inspections), 'inspections')}"
        return [Table("The schedule", headings, entries, note)] if entries else []


class Stages(Scheduled):
    title = "Inspections through stages of deterioration"
    event_name = "leaving the initial stage"

    @property
    def event(self) -> distributions.Distribution:
        problem = self.request.to_engine()
        ways = problem.stages[problem.initial].branches
        if len(ways) == 1:
            return ways[0].sojourn  # type: ignore[no-any-return]
        return distributions.Mixture(tuple(way.probability for way in ways), tuple(way.sojourn for way in ways))

    def advice(self, policy: dict[str, Any]) -> str:
        if not _has_visits(policy):
            return super().advice(policy)
        rate = policy["rate"]
        rates = words.joined([words.number(each, 3) for each in (rate if isinstance(rate, list) else [rate])])
        visits = f"visit at random, at a rate of {rates} per unit time" + " by stage" * isinstance(rate, list)
        visits += ", scaled with age by the rate profile" if policy["rate_profile"] else ""
        return f"{super().advice(policy)}; also {visits}" if policy["times"] or policy["then_every"] else visits

    def row(self, side: Side, end: float) -> Row:
        row = super().row(side, end)
        if not _has_visits(side.policy):
            return row
        return replace(row, label=side.label + (", with random visits" if row.xs else ": random visits only"))

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        found = sides[0].metrics["detection_by_stage"]
        chances = [*found.values(), sides[0].metrics["failure_probability"]]
        names = [name if len(name) <= 14 else name[:13] + "…" for name in (*found, "failed")]
        notes = [metrics.shown("probability", chance, 3) for chance in chances]
        outcomes = Chart(
            "How it ends",
            "The chance of being found in each stage, and of failing before any inspection finds it.",
            Axis("Stage", names=dict(enumerate(names))),
            Axis("Chance", "share", 0),
            [
                Bars("Found in time", range(len(found)), chances[:-1], notes=notes[:-1]),
                Bars("Not found", [len(found)], chances[-1:], "rival", notes=notes[-1:]),
            ],
        )
        return [*super().charts(sides), outcomes]


def _has_visits(policy: dict[str, Any]) -> bool:
    return any(policy["rate"]) if isinstance(policy["rate"], list) else bool(policy["rate"])
