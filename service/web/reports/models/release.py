"""The gain against the time spent testing."""

from typing import ClassVar

import numpy as np

from schemas.models.release import ReleaseMetrics, ReleasePolicy, ReleaseProblem
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.document import MAX_SUMMARY_ROWS, ReportTable, TableRow, truncation_note
from service.web.reports.models.base import ModelReport

_POINTS = 91  # of the curve, which runs to three times the answer: one falls on it


class ReleaseReport(ModelReport[ReleaseProblem, ReleasePolicy, ReleaseMetrics]):
    title = "When to stop testing"
    baselines: ClassVar = {"none": ("Release at once", "when releasing at once")}

    def advice(self, policy: ReleasePolicy) -> str:
        time = policy.time
        return f"test until time {words.number(time)}, then release" if time else "release at once, with no testing"

    def charts(self) -> list[Chart]:
        problem, chosen = self.request.to_engine(), self.answer.policy.time
        free = [each for each in self.alternatives if each.name == "unconstrained" and each.policy.time != chosen]
        end = max([3 * chosen, *(1.5 * each.policy.time for each in free)]) or 1 / float(problem.finding_rates.mean())
        times = np.linspace(0, end, _POINTS).tolist()
        # `evaluate` would also work out the times to find, which can take seconds.
        found = (float(-np.expm1(-problem.finding_rates * time).sum()) for time in times)
        gains = [problem.saving * faults - problem.testing * time for time, faults in zip(times, found, strict=True)]
        layers: list[Layer] = [
            Line("Gain at each time", times, gains, "context"),
            Line("Release at once", [0, end], [0, 0], "baseline"),
            Points(f"{self.answer.label}: {words.number(chosen)}", [chosen], [self.answer.metrics.expected_gain]),
            *(Points(each.label, [each.policy.time], [each.metrics.expected_gain], "other") for each in free),
        ]
        caption = "The curve is what testing for that long saves against releasing at once, after paying for it."
        x, y = Axis("Time spent testing", low=0), Axis("Expected gain")
        return [Chart("Gain against the time spent testing", caption, x, y, layers)]

    def tables(self) -> list[ReportTable]:
        times = self.answer.metrics.expected_time_to_find
        rows = [TableRow(f"{index + 1}", [words.number(time)]) for index, time in enumerate(times[:MAX_SUMMARY_ROWS])]
        note = truncation_note(len(rows), len(times), "faults")
        return [ReportTable("Were testing to go on", ["Faults found", "Mean time to find them"], rows, note)]
