"""What a report says about `search.target`, in any model."""

import math
from typing import Any

from engine.core import Target
from schemas.findings import RiskRule
from service.web.reports import metrics, words
from service.web.reports.models.base import UNCONSTRAINED, ModelReport

_LIMIT_DIGITS = 6  # as many as a refusal gives of the best value


def target_of(request: object) -> Target | None:
    """That of an `optimize` body. None too for the models of findings, whose reports are about nothing else."""
    target = None if isinstance(request, RiskRule) else getattr(getattr(request, "search", None), "target", None)
    return None if target is None else target.to_engine()


def _met(target: Target, achieved: object) -> str:
    """A sentence that sets the metric beside its limit."""
    whole, value = target.metric.partition(".")[0], target.value(achieved)
    kind = whole if metrics.is_share(whole) else target.metric.rpartition(".")[2]
    limit = f"{'at most' if target.sign > 0 else 'at least'} {metrics.formatted(kind, target.limit, _LIMIT_DIGITS)}"
    shown = metrics.formatted(kind, value, _LIMIT_DIGITS) if math.isfinite(value) else "infinite"
    return f"The target is met: “{words.label(target.metric.replace('.', '_'))}” is {shown}, and must be {limit}."


def summary(own: ModelReport[Any, Any, Any]) -> str:
    """That the answer meets the target, and what that costs; empty if there is none."""
    if (target := target_of(own.request)) is None:
        return ""
    met = _met(target, own.answer.metrics)
    free = next((each for each in own.alternatives if each.name == UNCONSTRAINED), None)
    if free is None:
        return met
    if free.policy == own.answer.policy:
        return f"{met} The answer would be the same without the target."
    return f"{met} Without the target, {metrics.stated(own.objective, own.value(free.metrics))}."
