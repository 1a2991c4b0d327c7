"""The next inspection under a limit on the risk, beside the findings that set it."""

import math
from functools import cached_property
from typing import ClassVar

from engine.models import surveillance, trend
from schemas.findings import NextInspectionPolicy, RiskRule
from schemas.models.surveillance import SurveillanceMetrics, SurveillanceProblem
from schemas.models.trend import TrendMetrics, TrendProblem
from service.web.reports import forecast_charts, words
from service.web.reports.chart import Chart, Timeline
from service.web.reports.document import ReportTable
from service.web.reports.models.base import ModelReport, role_at

_NEGLIGIBLE = 1e-6  # a smaller risk would put a power of ten in a sentence; the table has it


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

    def advice(self, policy: NextInspectionPolicy) -> str:
        if policy.time is None:
            return "make no further inspection"
        start = self._forecast.start
        if policy.time == start:
            return f"inspect now, at age {words.precise(start)}"
        age = words.precise(policy.time, words.digits_to_distinguish([start, policy.time]))
        return f"inspect at age {age}, after a wait of {words.number(policy.time - start, 3)}"

    def summary(self) -> str:
        sentences = [self._reason()]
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

    def charts(self) -> list[Chart]:
        times = []
        for index, each in enumerate(self.alternatives):
            ages = [] if each.policy.time is None else [each.policy.time]
            times.append(Timeline(f"{each.label}: {self.advice(each.policy).partition(',')[0]}", ages, role_at(index)))
        return forecast_charts.charts(self._forecast, self._limit, times)

    def tables(self) -> list[ReportTable]:
        return []


class SurveillanceReport(_FindingsReport):
    title = "The next inspection, from the findings so far"


class TrendReport(_FindingsReport):
    title = "The next measurement, from the readings so far"
    baselines: ClassVar = {"half_life": ("Half-life rule", "by the half-life rule")}


def risk_limit(rule: RiskRule) -> float | None:
    """The limit on the risk, if the rule has one."""
    return rule.search.target.at_most if rule.search.target else None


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
