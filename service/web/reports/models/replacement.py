"""The cost rate against the replacement age, or against the inspection interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from engine.models import replacement as engine
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.metrics import Goal
from service.web.reports.models import schedules
from service.web.reports.models.base import ROLES, Side, Telling
from service.web.reports.models.curves import MAX_POINTS, traced


class Replacement(Telling):
    title = "Replacement by age"
    baselines: ClassVar = {
        "run_to_failure": ("Run to failure", "when replacing only on failure"),
        "no_inspection": ("No inspection", "when replacing by age with no inspection"),
        "none": ("Do nothing", "when doing nothing"),
    }

    @property
    def goal(self) -> Goal:
        return Goal("cost_rate", "the cost per unit time")

    def advice(self, policy: dict[str, Any]) -> str:
        age, interval = policy["age"], policy["interval"]
        at_age = f"at age {words.setting(age or 0)}"
        if self.request.failures == "evident":
            return f"replace {at_age}, or on failure if that comes first" if age else "replace only on failure"
        if interval is None or interval == age:
            return f"make no inspection, and replace {at_age}" if age else "neither inspect nor replace"
        inspect = f"inspect at intervals of {words.setting(interval)}"
        return f"{inspect}, and replace " + (f"{at_age} or when a test fails" if age else "only when a test fails")

    def charts(self, sides: Sequence[Side]) -> list[Chart]:
        problem, answer = self.request.to_engine(), sides[0]
        age, interval = answer.policy["age"], answer.policy["interval"]
        life = schedules.nearly_over(problem.lifetime, 0.0) or 1.0
        life = min(life, 10 * problem.lifetime.quantile(0.5))

        def cost(age: float | None, interval: float | None) -> float:
            return engine.evaluate(problem, engine.Policy(age, interval)).cost_rate

        def spread(chosen: float | None) -> list[float]:
            end = 3 * chosen if chosen else life
            return list(np.linspace(0, end, MAX_POINTS)[1:].tolist())

        charts = []
        if problem.costs.planned is not None and (age or not problem.hidden):
            ages, held = spread(age), None if interval == age else interval
            if held:
                ages = sorted({held * max(round(each / held), 1) for each in ages})
            kept = f" The inspection interval is kept at {words.setting(held)}." if held else ""
            charts.append(self._curve(sides, "replacement age", age, ages, lambda each: cost(each, held), kept))
        if problem.hidden and not (age and interval in (None, age)):
            intervals, kept = spread(interval), " There is no replacement by age on this curve."
            if age:
                counts = sorted({max(round(age / each), 1) for each in intervals})
                intervals = [age / count for count in reversed(counts)]
                kept = f" The replacement age is kept at {words.setting(age)}."
            is_given = hasattr(self.request, "search") and self.request.search.interval is not None
            marked = [replace(answer, label="As you fixed it"), *sides[1:]] if is_given else sides
            curve = self._curve(marked, "inspection interval", interval, intervals, lambda each: cost(age, each), kept)
            charts.insert(len(charts) if is_given else 0, curve)
        return charts or [_survival(problem, life)]

    def _curve(
        self,
        sides: Sequence[Side],
        what: str,
        chosen: float | None,
        xs: list[float],
        price: Callable[[float], float],
        remark: str,
    ) -> Chart:
        ours = sides[0].metrics["cost_rate"]
        xs, ys = traced(price, [chosen, *xs] if chosen else xs)
        levels = [side.metrics["cost_rate"] for side in sides]
        lowest = min(filter(math.isfinite, ys), default=0.0)
        ceiling = 1.3 * max(min(max(levels), 3 * ours), ours, lowest)
        layers: list[Layer] = [Line(f"Cost at each {what.split()[-1]}", xs, ys, "context")]
        for side, level, role in zip(sides, levels, ROLES[:3], strict=False):
            if side is sides[0] and chosen:
                layers.append(Points(f"{side.label}: {words.setting(chosen)}", [chosen], [ours]))
            elif level <= ceiling and (side is sides[0] or side.policy != sides[0].policy):
                layers.append(Line(side.label + ": never" * (side is sides[0]), [0, xs[-1]], [level, level], role))
        caption = f"The curve is the long-run cost at each {what}: the flatter it is, the less the choice matters."
        y = Axis("Cost per unit time", low=0, high=ceiling or None)
        return Chart(f"Cost against the {what}", caption + remark, Axis(words.capital(what), low=0), y, layers)


def _survival(problem: engine.Problem, end: float) -> Chart:
    ages = np.linspace(0, 1.04 * end, 200)
    line = Line("", ages.tolist(), problem.lifetime.survival(ages).tolist(), shaded=True)
    caption = "With no cost for a planned replacement there is nothing to choose. The curve shows how long units last."
    return Chart("The lifetime", caption, Axis("Age", low=0), Axis("Still working", "share", 0, 1), [line])
