"""A subject's dated findings as the history of its model."""

from datetime import date
from typing import Any

from engine.core import Refusal
from engine.core.risk_limit import RiskForecast
from engine.models import surveillance, trend
from engine.planning import OpenDays
from engine.planning.finished import FinishedSubject
from schemas.models.surveillance import SurveillanceRule
from schemas.models.trend import TrendRule
from schemas.planning.requests import Finding, PlanRequest


def _distinct(findings: list[Finding]) -> list[int]:
    """The indices of the findings, without exact repeats."""
    keys = [(each.date, each.finding, each.level) for each in findings]
    return sorted({key: index for index, key in reversed(list(enumerate(keys)))}.values())


def _problem_of(request: PlanRequest) -> surveillance.Problem | trend.Problem:
    """The engine's problem for a subject with findings, in its ages."""
    subject, rule = request.subject, request.own.problem
    findings = [subject.findings[index] for index in _distinct(subject.findings)]
    start, *ages = (
        (day - subject.origin).days * 24 / request.unit_hours
        for day in (request.as_of, *(each.date for each in findings))
    )
    if isinstance(rule, TrendRule):
        return rule.with_history([(age, each.level or 0.0) for age, each in zip(ages, findings, strict=True)], start)
    assert isinstance(rule, SurveillanceRule)
    history = [(age, each.finding or "") for age, each in zip(ages, findings, strict=True)]
    return rule.with_history(history, start, subject.hazard_ratio * subject.relative_risk)


def forecast_of(request: PlanRequest) -> RiskForecast[Any] | None:
    """What the subject's findings imply from `as_of` on; None if it has none. Raises `Refusal` at the one at fault."""
    if not request.subject.findings:
        return None
    problem = _problem_of(request)
    try:
        return trend.Forecast(problem) if isinstance(problem, trend.Problem) else surveillance.Forecast(problem)
    except Refusal as refusal:
        if not refusal.pointer.startswith("/history/"):
            raise Refusal("/subject/findings", refusal.detail) from None
        *_, place, field = refusal.pointer.split("/")
        index = _distinct(request.subject.findings)[int(place)]
        detail = f"on {request.subject.findings[index].date}, {refusal.detail}"
        raise Refusal(f"/subject/findings/{index}/{field}", detail) from None


def evident_finding(request: PlanRequest) -> Finding | None:
    """The subject's last finding, if it is an evident state for which no other is ever mistaken."""
    rule, findings = request.own.problem, request.subject.findings
    if not isinstance(rule, SurveillanceRule) or not findings:
        return None
    last = max(reversed(findings), key=lambda each: each.date)
    is_doubtful = len(findings) > 1 or rule.initial is not None
    mistaken = [
        each.state for each in rule.misreadings if is_doubtful and each.seen == last.finding and each.probability
    ]
    return last if {last.finding, *mistaken} <= set(rule.evident) else None


def end_of(request: PlanRequest) -> date:
    """The subject's `ended`, or the date of an `evident_finding` that is final and needs no action; else date.max."""
    rule, last, ended = request.own.problem, evident_finding(request), request.subject.ended or date.max
    if last is None or not isinstance(rule, SurveillanceRule) or last.finding in rule.act_on:
        return ended
    return ended if any(each.from_state == last.finding and each.rate for each in rule.rates) else min(last.date, ended)


def after_evident_finding(request: PlanRequest, calendar: OpenDays) -> FinishedSubject:
    """The subject that has an `evident_finding`, and so gets no inspection."""
    last = evident_finding(request)
    assert last is not None
    found = f'"{last.finding}" was found on {last.date}'
    if end_of(request) <= request.as_of:
        return FinishedSubject(calendar, "ended", f"The evident state {found}, so nothing is due.")
    reason = "The last finding is an evident state, so no inspection is planned until there is another, or a renewal."
    return FinishedSubject(calendar, "act_now", reason, f"The evident state {found}.")


def findings_warnings(request: PlanRequest) -> list[str]:
    """The warnings about the record of a subject whose model plans from findings."""
    subject, warnings = request.subject, []
    if len(_distinct(subject.findings)) < len(subject.findings):
        warnings.append("A finding that is repeated with the same date counts once.")
    if subject.findings and subject.last_seen != max(each.date for each in subject.findings):
        warnings.append(
            f"The inspection on {subject.last_seen} has no finding, so the plan counts from the one before."
        )
    if isinstance(request.own.problem, TrendRule) and not subject.hazard_ratio == subject.relative_risk == 1:
        warnings.append('"trend" has no use for "hazard_ratio" or "relative_risk": give "/rate/mean" in "set".')
    return warnings
