"""The gain against the time spent testing."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.document import MAX_SUMMARY_ROWS, Entry, Table, first_of
from service.web.reports.metrics import Goal
from service.web.reports.models.base import Side, Telling

_POINTS = 91


class Release(Telling):
    title = "When to stop testing"
    baselines: ClassVar = {"none": ("Release at once", "when releasing at once")}

    @property
    def goal(self) -> Goal:
        return Goal("expected_gain", "the expected gain")

    def advice(self, policy: dict[str, Any]) -> str:
        time = policy["time"]
        return f"test until time {words.number(time)}, then release" if time else "release at once, with no testing"

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        problem, answer = self.request.to_engine(), sides[0]
        chosen = answer.policy["time"]
        end = 3 * chosen or 1 / float(problem.finding_rates.mean())
        times = np.linspace(0, end, _POINTS).tolist()
        # `evaluate` would also work out the times to find, which can take seconds.
        found = (float(-np.expm1(-problem.finding_rates * time).sum()) for time in times)
        gains = [problem.saving * faults - problem.testing * time for time, faults in zip(times, found, strict=True)]
        layers: list[Layer] = [
            Line("Gain at each time", times, gains, "context"),
            Line("Release at once", [0, end], [0, 0], "rival"),
            Points(f"{answer.label}: {words.number(chosen)}", [chosen], [answer.metrics["expected_gain"]]),
        ]
        caption = "The curve is what testing for that long saves against releasing at once, after paying for it."
        x, y = Axis("Time spent testing", low=0), Axis("Expected gain")
        return [Chart("Gain against the time spent testing", caption, x, y, layers)]

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        times = sides[0].metrics["expected_time_to_find"]
        entries = [Entry(f"{index + 1}", [words.number(time)]) for index, time in enumerate(times[:MAX_SUMMARY_ROWS])]
        note = first_of(len(entries), len(times), "faults")
        return [Table("Were testing to go on", ["Faults found", "Mean time to find them"], entries, note)]
