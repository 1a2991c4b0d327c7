"""The cost rate against the replacement age, or against the inspection interval."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from engine.core import Refusal
from engine.models import replacement as engine
from schemas.models.replacement import (
    ReplacementMetrics,
    ReplacementOptimizeRequest,
    ReplacementPolicy,
    ReplacementProblem,
)
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.document import ReportTable
from service.web.reports.models import schedules
from service.web.reports.models.base import ModelReport, role_at

# A cost curve is evaluated in the API process, so its work is capped.
MAX_POINTS = 64
MAX_SECONDS = 0.5  # of this thread's processor time

_MAX_MARKED = 3  # the answer and two baselines: the fourth style is the curve's own
_SPAN = 3  # times the answer, on either axis
_HEADROOM = 1.3  # above the highest cost that is marked
_MAX_MEDIANS = 10  # how far a long-tailed lifetime is drawn
_SURVIVAL_POINTS = 200


class ReplacementReport(ModelReport[ReplacementProblem, ReplacementPolicy, ReplacementMetrics]):
    title = "Replacement by age"
    baselines: ClassVar = {
        "run_to_failure": ("Run to failure", "when replacing only on failure"),
        "no_inspection": ("No inspection", "when replacing by age with no inspection"),
        "none": ModelReport.baselines["none"],
    }

    def advice(self, policy: ReplacementPolicy) -> str:
        age, interval = policy.age, policy.interval
        at_age = f"at age {words.precise(age or 0)}"
        if self.request.failures == "evident":
            return f"replace {at_age}, or on failure if that comes first" if age else "replace only on failure"
        if interval is None or interval == age:
            return f"make no inspection, and replace {at_age}" if age else "neither inspect nor replace"
        inspect = f"inspect at intervals of {words.precise(interval)}"
        return f"{inspect}, and replace " + (f"{at_age} or when a test fails" if age else "only when a test fails")

    def charts(self) -> list[Chart]:
        problem, age, interval = self.request.to_engine(), self.answer.policy.age, self.answer.policy.interval
        life = schedules.tail_age(problem.lifetime, 0.0) or 1.0
        life = min(life, _MAX_MEDIANS * problem.lifetime.quantile(0.5))

        def cost(age: float | None, interval: float | None) -> float:
            return engine.evaluate(problem, engine.Policy(age, interval)).cost_rate

        def spread(chosen: float | None) -> list[float]:
            end = _SPAN * chosen if chosen else life
            return list(np.linspace(0, end, MAX_POINTS)[1:].tolist())

        charts = []
        if problem.costs.planned is not None and (age or not problem.hidden):
            ages, held = spread(age), None if interval == age else interval
            if held:
                ages = sorted({held * max(round(each / held), 1) for each in ages})
            kept = f" The inspection interval is kept at {words.precise(held)}." if held else ""
            charts.append(self._curve("replacement age", age, ages, lambda each: cost(each, held), kept))
        if problem.hidden and not (age and interval in (None, age)):
            intervals, kept = spread(interval), " There is no replacement by age on this curve."
            if age:
                counts = sorted({max(round(age / each), 1) for each in intervals})
                intervals = [age / count for count in reversed(counts)]
                kept = f" The replacement age is kept at {words.precise(age)}."
            is_given = isinstance(self.request, ReplacementOptimizeRequest) and self.request.search.interval is not None
            curve = self._curve("inspection interval", interval, intervals, partial(cost, age), kept, is_given)
            charts.insert(len(charts) if is_given else 0, curve)
        return charts or [_survival(problem, life)]

    def tables(self) -> list[ReportTable]:
        return []  # the advice holds the whole policy

    def _curve(
        self,
        what: str,
        chosen: float | None,
        xs: list[float],
        cost_at: Callable[[float], float],
        remark: str,
        is_given: bool = False,
    ) -> Chart:
        ours = self.answer.metrics.cost_rate
        xs, ys = _sample_curve(cost_at, [chosen, *xs] if chosen else xs)
        levels = [alternative.metrics.cost_rate for alternative in self.alternatives]
        lowest = min(filter(math.isfinite, ys), default=0.0)
        ceiling = _HEADROOM * max(min(max(levels), _SPAN * ours), ours, lowest)
        layers: list[Layer] = [Line(f"Cost at each {what.split()[-1]}", xs, ys, "context")]
        for index, (each, level) in enumerate(zip(self.alternatives[:_MAX_MARKED], levels, strict=False)):
            label = "As you fixed it" if is_given and index == 0 else each.label
            if index == 0 and chosen:
                layers.append(Points(f"{label}: {words.precise(chosen)}", [chosen], [ours]))
            elif level <= ceiling and (index == 0 or each.policy != self.answer.policy):
                layers.append(Line(label + ": never" * (index == 0), [0, xs[-1]], [level, level], role_at(index)))
        caption = f"The curve is the long-run cost at each {what}: the flatter it is, the less the choice matters."
        y = Axis("Cost per unit time", low=0, high=ceiling or None)
        return Chart(f"Cost against the {what}", caption + remark, Axis(words.capitalized(what), low=0), y, layers)


def _sample_curve(function: Callable[[float], float], xs: Sequence[float]) -> tuple[list[float], list[float]]:
    """Sorted xs and their values, coarse ones first, so that running out of time leaves a whole, rougher curve."""
    deadline, found = time.thread_time() + MAX_SECONDS, dict[float, float]()
    xs = xs[:MAX_POINTS]
    for index in sorted(range(len(xs)), key=lambda index: -(index & -index) if 0 < index < len(xs) - 1 else -math.inf):
        if time.thread_time() > deadline:
            break
        try:
            found[xs[index]] = function(xs[index])
        except (Refusal, ArithmeticError):
            found[xs[index]] = math.nan
    return sorted(found), [found[x] for x in sorted(found)]


def _survival(problem: engine.Problem, end: float) -> Chart:
    ages = np.linspace(0, schedules.OVERHANG * end, _SURVIVAL_POINTS)
    line = Line("", ages.tolist(), problem.lifetime.survival(ages).tolist(), shaded=True)
    caption = "With no cost for a planned replacement there is nothing to choose. The curve shows how long units last."
    return Chart("The lifetime", caption, Axis("Age", low=0), Axis("Still working", "share", 0, 1), [line])
