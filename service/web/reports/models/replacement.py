"""The cost rate, and the metric of a target, against the replacement age or the inspection interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.models import replacement as engine
from schemas.models.replacement import (
    ReplacementMetrics,
    ReplacementOptimizeRequest,
    ReplacementPolicy,
    ReplacementProblem,
    ReplacementSearch,
)
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Chart, Layer, Line, Points
from service.web.reports.document import ReportTable
from service.web.reports.models import schedules
from service.web.reports.models.base import ModelReport, role_at
from service.web.reports.models.curves import MAX_POINTS, sample_curve

_MAX_MARKED = 3  # the answer and two baselines: the fourth style is the curve's own
_SPAN = 3  # times the answer, on either axis
_HEADROOM = 1.3  # above the highest value that is marked
_MAX_MEDIANS = 10  # how far a long-tailed lifetime is drawn
_SURVIVAL_POINTS = 200
_QUANTITIES = {
    "cost_rate": "cost per unit time",
    "expected_cycle": "mean time between replacements",
    "availability": "availability",
    "failure_rate": "failures per unit time",
    "inspection_rate": "inspections per unit time",
    "present_value": "present value of all costs",
}


@dataclass(frozen=True)
class _Sweep:
    """Policies that differ from the answer in one number."""

    what: str
    chosen: float | None
    found: dict[float, engine.Metrics]  # by that number, rising
    remark: str
    limit: float | None  # the legal limit, if it is on this number
    is_given: bool = False


class ReplacementReport(ModelReport[ReplacementProblem, ReplacementPolicy, ReplacementMetrics]):
    title = "Replacement by age"
    baselines: ClassVar = {
        "unconstrained": ("Without the target", "without the target"),
        "run_to_failure": ("Run to failure", "with no planned replacement"),
        "no_inspection": ("No inspection", "when replacing by age with no inspection"),
        "none": ModelReport.baselines["none"],
    }

    def advice(self, policy: ReplacementPolicy) -> str:
        age, interval = policy.age, policy.interval
        at_age = f"at age {words.precise(age or 0)}"
        if self.request.repair == "minimal":
            return (
                f"replace {at_age}, and repair each failure until then"
                if age
                else "repair each failure, and never replace"
            )
        if self.request.failures == "evident":
            return f"replace {at_age}, or on failure if that comes first" if age else "replace only on failure"
        if interval is None or interval == age:
            return f"make no inspection, and replace {at_age}" if age else "neither inspect nor replace"
        inspect = f"inspect at intervals of {words.precise(interval)}"
        return f"{inspect}, and replace " + (f"{at_age} or when a test fails" if age else "only when a test fails")

    def charts(self) -> list[Chart]:
        if not (sweeps := self._sweeps()):
            return [_survival(self._problem, self._life)]
        target, usual = self._search.target, "availability" if self._problem.hidden else "failure_rate"
        if self.request.costs is None:
            return [self._chart(sweep, target.metric if target else usual) for sweep in sweeps]
        names = dict.fromkeys(["cost_rate", target.metric if target else "cost_rate"])
        return [self._chart(sweep, name) for sweep in sweeps for name in names]

    def tables(self) -> list[ReportTable]:
        return []  # the advice holds the whole policy

    @property
    def _search(self) -> ReplacementSearch:
        return self.request.search if isinstance(self.request, ReplacementOptimizeRequest) else ReplacementSearch()

    @cached_property
    def _problem(self) -> engine.Problem:
        return self.request.to_engine()

    @cached_property
    def _life(self) -> float:
        lifetime = self._problem.lifetime
        return min(schedules.tail_age(lifetime, 0.0) or 1.0, _MAX_MEDIANS * lifetime.quantile(0.5))

    def _spread(self, chosen: float | None) -> list[float]:
        return list(np.linspace(0, _SPAN * chosen if chosen else self._life, MAX_POINTS)[1:].tolist())

    def _sampled(
        self, policy_at: Callable[[float], engine.Policy], chosen: float | None, xs: list[float]
    ) -> dict[float, engine.Metrics]:
        found = {}

        def loss(x: float) -> float:
            found[x] = engine.evaluate(self._problem, policy_at(x))
            return self._problem.loss(found[x])

        sample_curve(loss, [chosen, *xs] if chosen else xs)
        return dict(sorted(found.items()))

    def _sweeps(self) -> list[_Sweep]:
        """Over the age and over the interval, where each is a choice; the one that was optimised comes first."""
        problem, age, interval, sweeps = self._problem, self.answer.policy.age, self.answer.policy.interval, []
        limit = self._search.max_interval
        if age or (problem.costs.planned is not None and not problem.hidden):
            ages, held = self._spread(age), None if interval == age else interval
            if held:
                ages = sorted({held * max(round(each / held), 1) for each in ages})
            kept = f" The inspection interval is kept at {words.precise(held)}." if held else ""
            found = self._sampled(lambda each: engine.Policy(each, held), age, ages)
            sweeps.append(_Sweep("replacement age", age, found, kept, None if held else limit))
        if problem.hidden and not (age and interval in (None, age)):
            intervals, kept = self._spread(interval), " There is no replacement by age on this curve."
            if age:
                counts = sorted({max(round(age / each), 1) for each in intervals})
                intervals = [age / count for count in reversed(counts)]
                kept = f" The replacement age is kept at {words.precise(age)}."
            is_given = self._search.interval is not None
            found = self._sampled(lambda each: engine.Policy(age, each), interval, intervals)
            sweeps.insert(
                len(sweeps) if is_given else 0, _Sweep("inspection interval", interval, found, kept, limit, is_given)
            )
        return sweeps

    def _chart(self, sweep: _Sweep, name: str) -> Chart:
        xs, ys = list(sweep.found), [_value(each, name) for each in sweep.found.values()]
        is_cost, target, quantity = name == "cost_rate", self._search.target, _QUANTITIES[name]
        shown = self.alternatives[: _MAX_MARKED if is_cost else 1]
        levels, ours = [_value(each.metrics, name) for each in shown], _value(self.answer.metrics, name)
        limit = target.limit if target and target.metric == name else None
        y = self._axis(name, ys, levels, limit)
        low, high = y.low or 0.0, y.high or math.inf

        layers: list[Layer] = [
            Line(f"{'Cost at' if is_cost else 'At'} each {sweep.what.split()[-1]}", xs, ys, "context")
        ]
        for index, (each, level) in enumerate(zip(shown, levels, strict=True)):
            label = "As you fixed it" if sweep.is_given and index == 0 else each.label
            is_new = all(each.policy != earlier.policy for earlier in shown[:index])
            if index == 0 and sweep.chosen and level <= high:
                layers.append(Points(f"{label}: {words.precise(sweep.chosen)}", [sweep.chosen], [ours]))
            elif low <= level <= high and is_new:
                layers.append(Line(label + ": never" * (index == 0), [0, xs[-1]], [level, level], role_at(index)))
        if limit is not None and low <= limit <= high:
            layers.append(Line(f"Target: {metrics.formatted(name, limit)}", [0, xs[-1]], [limit] * 2, "other"))
        if sweep.limit is not None and sweep.limit <= xs[-1] and y.high:
            layers.append(Line(f"Longest allowed: {words.precise(sweep.limit)}", [sweep.limit] * 2, [low, high]))
        title = f"{words.capitalized(quantity.removesuffix(' per unit time'))} against the {sweep.what}"
        return Chart(title, self._caption(sweep, name), Axis(words.capitalized(sweep.what), low=0), y, layers)

    @staticmethod
    def _axis(name: str, ys: list[float], levels: list[float], limit: float | None) -> Axis:
        """It shows the answer, whose value is the first of `levels`, and cuts off what is many times as bad."""
        label, finite = words.capitalized(_QUANTITIES[name]), list(filter(math.isfinite, ys)) or [0.0]
        if metrics.is_share(name):
            lowest = min(*finite, levels[0])
            return Axis(label, "share", max(1 - _HEADROOM * (1 - lowest), 0.0) if lowest < 1 else 0.0, 1)
        ours = levels[0] if math.isfinite(levels[0]) else max(finite)
        highest = max(filter(math.isfinite, levels), default=ours) if name == "cost_rate" else max(*finite, limit or 0)
        return Axis(label, low=0, high=_HEADROOM * max(min(highest, _SPAN * ours), ours, min(finite)) or None)

    def _caption(self, sweep: _Sweep, name: str) -> str:
        if name != "cost_rate":
            kind = "" if name in ("present_value", "expected_cycle") else "long-run "
            return f"The curve is the {kind}{_QUANTITIES[name]} at each {sweep.what}.{sweep.remark}"
        kind = "level cost rate with the same present value" if self._problem.discount_rate else "long-run cost"
        caption = f"The curve is the {kind} at each {sweep.what}: the flatter it is, the less the choice matters."
        target = self._search.target and self._search.target.to_engine()
        is_held_back = target and any(
            not target.is_met(each) and _value(each, name) < _value(self.answer.metrics, name)
            for each in sweep.found.values()
        )
        return caption + " Cheaper points miss the target." * bool(is_held_back) + sweep.remark


def _value(found: engine.Metrics | ReplacementMetrics, name: str) -> float:
    """NaN, which is not drawn, for a metric that is infinite."""
    value = getattr(found, name)
    return float(value) if value is not None and math.isfinite(value) else math.nan


def _survival(problem: engine.Problem, end: float) -> Chart:
    ages = np.linspace(0, schedules.OVERHANG * end, _SURVIVAL_POINTS)
    line = Line("", ages.tolist(), problem.lifetime.survival(ages).tolist(), shaded=True)
    caption = "With no cost for a planned replacement there is nothing to choose. The curve shows how long units last."
    return Chart("The lifetime", caption, Axis("Age", low=0), Axis("Still working", "share", 0, 1), [line])
