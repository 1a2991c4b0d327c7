"""The limit on damage in each period, with some units wearing towards it."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line
from service.web.reports.document import MAX_ROWS, Entry, Table, first_of
from service.web.reports.metrics import Goal
from service.web.reports.models.base import Side, Telling

_UNITS = 5
_MAX_STEPS = 400
_MAX_PERIODS = 20_000


class Damage(Telling):
    title = "Replacement by measured damage"
    baselines: ClassVar = {
        "fixed_age": ("Best fixed age", "with the best fixed replacement age"),
        "run_to_failure": ("Run to failure", "when running to failure"),
    }

    @property
    def goal(self) -> Goal:
        if hasattr(self.request, "search") and self.request.search.objective == "cycle_cost_rate":
            return Goal("cycle_cost_rate", "a cycle's mean cost per period")
        return Goal("cost_rate", "the cost per period")

    def advice(self, policy: dict[str, Any]) -> str:
        limits, age = self._limits(policy)
        by_age = f"after {words.counted(age, 'period')}" if age else ""
        if min(limits, default=math.inf) >= self.request.threshold:
            return f"replace {by_age}, whatever the damage" if age else "set no limit on damage, and run to failure"
        digits = min(words.digits_apart([min(limits), self.request.threshold]), 8)
        first, last = (words.setting(each, digits) for each in (limits[0], limits[-1]))
        limit = first if len(set(limits)) == 1 else f"that period's limit ({first} at first, {last} in the end)"
        return f"replace once the measured damage is past {limit}" + (f", and {by_age} at the latest" if age else "")

    def _limits(self, policy: dict[str, Any]) -> tuple[list[float], int | None]:
        """Those that can be reached, and the period after which every unit is replaced."""
        age = next((index + 1 for index, limit in enumerate(policy["limits"]) if limit <= 0), None)
        return [min(limit, self.request.threshold) for limit in policy["limits"][: age and age - 1]], age

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        answer, threshold = sides[0], self.request.threshold
        periods = min(math.ceil(1.6 * answer.metrics["expected_cycle"]) + 1, _MAX_PERIODS)
        shown = np.unique(np.linspace(1, periods, _MAX_STEPS).round().astype(int))
        limits = np.clip(answer.policy["limits"], 0, threshold)
        limits = limits[np.minimum(np.arange(periods), limits.size - 1)]
        layers: list[Layer] = [
            self._units(limits),
            Line("Failure", [0, periods], [threshold, threshold], "other"),
            Line(f"{answer.label}: the limit", shown.tolist(), limits[shown - 1].tolist()),
        ]
        for side in sides:
            if side.name == "fixed_age" and (age := len(side.policy["limits"])) <= periods:
                layers.append(Line(side.label, [age, age], [0, threshold], "rival"))
        caption = (
            "A unit is replaced when its damage is measured past the limit, and fails if it passes the dotted line. "
            f"The thin lines are {_UNITS} simulated units, as an illustration; false alarms are left out of them."
        )
        x, y = Axis("Periods since new", "whole", 0, periods), Axis("Damage", low=0, high=1.12 * threshold)
        return [Chart("The limit on damage", caption, x, y, layers)]

    def _units(self, limits: Any) -> Line:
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

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        limits = sides[0].policy["limits"]
        entries = [Entry(f"{index + 1}", [words.number(limit, 6)]) for index, limit in enumerate(limits[:MAX_ROWS])]
        note = first_of(len(entries), len(limits), "limits") or "The last limit holds from then on."
        return [Table("The limits", ["After period", "Replace if past"], entries, note)] if len(limits) > 1 else []
