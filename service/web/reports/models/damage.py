"""The limit on damage in each period, with some units wearing towards it."""

import math
from typing import ClassVar

import numpy as np

from engine.core import Floats
from schemas.models.damage import DamageMetrics, DamagePolicy, DamageProblem
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line
from service.web.reports.document import MAX_ROWS, ReportTable, TableRow, truncation_note
from service.web.reports.models.base import ModelReport

_UNITS = 5  # simulated, as an illustration
_MAX_STEPS = 400  # points of one line
_MAX_PERIODS = 20_000
_CYCLES_DRAWN = 1.6  # of mean length, so that most units are seen to end


class DamageReport(ModelReport[DamageProblem, DamagePolicy, DamageMetrics]):
    title = "Replacement by measured damage"
    baselines: ClassVar = {
        "fixed_age": ("Best fixed age", "with the best fixed replacement age"),
        "run_to_failure": ("Run to failure", "when running to failure"),
    }

    def advice(self, policy: DamagePolicy) -> str:
        limits, age = self._limits(policy)
        by_age = f"after {words.counted(age, 'period')}" if age else ""
        if min(limits, default=math.inf) >= self.request.threshold:
            return f"replace {by_age}, whatever the damage" if age else "set no limit on damage, and run to failure"
        digits = min(words.digits_to_distinguish([min(limits), self.request.threshold]), 8)
        first, last = (words.precise(each, digits) for each in (limits[0], limits[-1]))
        limit = first if len(set(limits)) == 1 else f"that period's limit ({first} at first, {last} in the end)"
        return f"replace once the measured damage is past {limit}" + (f", and {by_age} at the latest" if age else "")

    def _limits(self, policy: DamagePolicy) -> tuple[list[float], int | None]:
        """The limits that can be reached, and the period after which every unit is replaced, if there is one."""
        age = next((index + 1 for index, limit in enumerate(policy.limits) if limit <= 0), None)
        return [min(limit, self.request.threshold) for limit in policy.limits[: age and age - 1]], age

    def charts(self) -> list[Chart]:
        answer, threshold = self.answer, self.request.threshold
        periods = min(math.ceil(_CYCLES_DRAWN * answer.metrics.expected_cycle) + 1, _MAX_PERIODS)
        shown = np.unique(np.linspace(1, periods, _MAX_STEPS).round().astype(int))
        limits = np.clip(answer.policy.limits, 0, threshold)
        limits = limits[np.minimum(np.arange(periods), limits.size - 1)]
        layers: list[Layer] = [
            self._units(limits),
            Line("Failure", [0, periods], [threshold, threshold], "other"),
            Line(f"{answer.label}: the limit", shown.tolist(), limits[shown - 1].tolist()),
        ]
        for alternative in self.alternatives:
            if alternative.name == "fixed_age" and (age := len(alternative.policy.limits)) <= periods:
                layers.append(Line(alternative.label, [age, age], [0, threshold], "baseline"))
        caption = (
            "A unit is replaced when its damage is measured past the limit, and fails if it passes the dotted line. "
            f"The thin lines are {_UNITS} simulated units, as an illustration; false alarms are left out of them."
        )
        x, y = Axis("Periods since new", "whole", 0, periods), Axis("Damage", low=0, high=1.12 * threshold)
        return [Chart("The limit on damage", caption, x, y, layers)]

    def _units(self, limits: Floats) -> Line:
        increment, generator = self.request.increment.to_engine(), np.random.default_rng(0)
        xs: list[float] = []
        ys: list[float] = []
        for _ in range(_UNITS):
            damage = np.append(0.0, increment.sample(generator, limits.size).cumsum())
            last = min(int(np.append(damage[1:] > limits, True).argmax()) + 1, limits.size)
            shown = np.unique(np.linspace(0, last, _MAX_STEPS).round().astype(int))
            xs += [*shown.tolist(), last]
            ys += [*damage[shown].tolist(), math.nan]
        return Line("Simulated units", xs, ys, "context")

    def tables(self) -> list[ReportTable]:
        limits = self.answer.policy.limits
        rows = [TableRow(f"{index + 1}", [words.number(limit, 6)]) for index, limit in enumerate(limits[:MAX_ROWS])]
        note = truncation_note(len(rows), len(limits), "limits") or "The last limit holds from then on."
        return [ReportTable("The limits", ["After period", "Replace if past"], rows, note)] if len(limits) > 1 else []
