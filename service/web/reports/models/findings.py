"""The next inspection under a limit on the risk, beside the findings that set it."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.core import Target
from engine.models import surveillance, trend
from schemas.findings import NextInspectionPolicy, RiskRule
from schemas.models.surveillance import SurveillanceMetrics, SurveillanceProblem
from schemas.models.trend import TrendMetrics, TrendProblem
from service.web.reports import forecast_charts, metrics, words
from service.web.reports.chart import Axis, Chart, Line, Points, Timeline
from service.web.reports.document import ReportTable
from service.web.reports.models.base import ModelReport, role_at

_NEGLIGIBLE = 1e-6  # a smaller risk would put a power of ten in a sentence; the table has it
_POINTS = 81  # of a curve


class _FindingsReport(
    ModelReport[SurveillanceProblem | TrendProblem, NextInspectionPolicy, SurveillanceMetrics | TrendMetrics]
):
    @cached_property
    def _forecast(self) -> forecast_charts.Forecast:
        problem = self.request.to_engine()
        return trend.Forecast(problem) if isinstance(problem, trend.Problem) else surveillance.Forecast(problem)

    @property
    def _limit(self) -> float | None:
        return risk_limit(self.request) if isinstance(self.request, RiskRule) else None

    @property
    def _other_target(self) -> Target | None:
        """A target that is not a highest risk."""
        return self.request.search.to_engine().other if isinstance(self.request, RiskRule) else None

    def advice(self, policy: NextInspectionPolicy) -> str:
        if policy.time is None:
            return "make no further inspection"
        start = self._forecast.start
        if policy.time == start:
            return f"inspect now, at age {words.precise(start)}"
        age = words.precise(policy.time, words.digits_to_distinguish([start, policy.time]))
        return f"inspect at age {age}, after a wait of {words.number(policy.time - start, 3)}"

    def summary(self) -> str:
        sentences = [self._reason_for(target) if (target := self._other_target) else self._reason()]
        for each in self.alternatives[1:]:
            risk = _in_words(each.metrics.risk)
            sentences.append(f"{words.capitalized(self.baseline(each.name)[1])}, the risk would be {risk}.")
        return " ".join(sentences)

    def _reason(self) -> str:
        """Why the answer is neither sooner nor later."""
        time, risk, limit = self.answer.policy.time, self.answer.metrics.risk, self._limit
        if limit is not None and self._forecast.is_over(limit):
            return f"Act now: the risk is {against_limit(risk, limit)}."
        if time is None:
            return f"The risk never passes its limit. In the long run it is {_in_words(risk)}."
        if limit is not None and math.isclose(risk, limit, rel_tol=1e-6):
            return f"The risk then reaches its limit of {words.percent(limit)}."
        assert isinstance(self.request, RiskRule)
        if time < self._forecast.last_time + (self.request.search.max_gap or math.inf):
            return f"After that the risk would be over its limit. Then it is {words.percent(risk)}."
        return f"The longest gap allowed sets this time. The risk then is {against_limit(risk, limit)}."

    def _reason_for(self, target: Target) -> str:
        time, name, limit = self.answer.policy.time, _metric_in_words(target), _formatted(target, target.limit)
        if time is None:
            return f"{words.capitalized(name)} never passes its limit of {limit}."
        value = target.value(self.answer.metrics)
        if not target.is_met(self.answer.metrics):
            side = "over" if target.sign > 0 else "under"
            return f"Act now: {name} is {_formatted(target, value)}, {side} its limit of {limit}."
        assert isinstance(self.request, RiskRule)
        if time < self._forecast.last_time + (self.request.search.max_gap or math.inf):
            return f"{words.capitalized(name)} then reaches its limit of {limit}."
        outcome = f"{words.capitalized(name)} is then {_formatted(target, value)}, within its limit of {limit}."
        return f"The longest gap allowed sets this time. {outcome}"

    def charts(self) -> list[Chart]:
        times = []
        for index, each in enumerate(self.alternatives):
            ages = [] if each.policy.time is None else [each.policy.time]
            times.append(Timeline(f"{each.label}: {self.advice(each.policy).partition(',')[0]}", ages, role_at(index)))
        charts = forecast_charts.charts(self._forecast, self._limit, times)
        if (target := self._other_target) is None:
            return charts
        return [self._target_chart(target, times, charts[0].x.high or self._forecast.start), *charts]

    def _target_chart(self, target: Target, times: list[Timeline], end: float) -> Chart:
        start, marked, name = self._forecast.start, times[0].xs, words.capitalized(_metric_in_words(target))
        ages = np.union1d(np.linspace(start, end, _POINTS), marked).tolist()
        values = {age: target.value(self._forecast.metrics(age)) for age in ages}
        limit = Line(f"Its limit: {_formatted(target, target.limit)}", [start, end], [target.limit] * 2, "other")
        at_marks = Points("", marked, [values[age] for age in marked])
        caption = f"The curve must stay {'below' if target.sign > 0 else 'above'} the dotted line until the inspection."
        x, y = Axis("Age", low=start, high=end), Axis(name, "number" if target.metric.startswith("level.") else "share")
        return Chart(
            "The target from now on", caption, x, y, [Line(name, ages, list(values.values())), limit, at_marks], times
        )

    def tables(self) -> list[ReportTable]:
        return []


class SurveillanceReport(_FindingsReport):
    title = "The next inspection, from the findings so far"


class TrendReport(_FindingsReport):
    title = "The next measurement, from the readings so far"
    baselines: ClassVar = {"half_life": ("Half-life rule", "by the half-life rule")}


def risk_limit(rule: RiskRule) -> float | None:
    """The highest risk allowed, if the rule has one."""
    limit = rule.search.to_engine()
    return limit.at_most if rule.search.target and not limit.other else None


def _metric_in_words(target: Target) -> str:
    group, _, part = target.metric.partition(".")
    if group == "state_probabilities":
        return f"the chance of “{part}”"
    return {"": "the risk", "mean": "the mean level", "sd": "the standard deviation of the level"}[part]


def _formatted(target: Target, value: float) -> str:
    digits = words.digits_to_distinguish([value, target.limit])
    return metrics.formatted(target.metric.partition(".")[0], value, digits)


def against_limit(risk: float, limit: float | None) -> str:
    """A phrase such as "4.2%, within its limit of 5%"."""
    if limit is None:
        return _in_words(risk)
    digits = max(words.digits_to_distinguish([risk, limit], 3) - 1, 3)
    side = "over" if risk > limit and not math.isclose(risk, limit, rel_tol=1e-10) else "within"
    amount = _in_words(risk) if risk < _NEGLIGIBLE <= limit else words.percent(risk, digits)
    return f"{amount}, {side} its limit of {words.percent(limit, digits)}"


def _in_words(risk: float) -> str:
    return f"under {words.percent(_NEGLIGIBLE)}" if 0 < risk < _NEGLIGIBLE else words.percent(risk)
