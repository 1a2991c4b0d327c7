"""What a report says about `search.target`, in any model."""

from typing import Any

from engine.core import Target
from schemas.findings import RiskRule
from service.web.reports import metrics, words
from service.web.reports.models.base import UNCONSTRAINED, ModelReport


def target_of(request: object) -> Target | None:
    """That of an `optimize` body. None too for the models of findings, whose reports are about nothing else."""
    target = None if isinstance(request, RiskRule) else getattr(getattr(request, "search", None), "target", None)
    return None if target is None else target.to_engine()


def outcome(target: Target, achieved: object) -> str:
    """A sentence that sets the metric beside its limit."""
    name, value = target.metric.rpartition(".")[2], target.value(achieved)
    kind = target.metric.partition(".")[0] if metrics.is_share(target.metric.partition(".")[0]) else name
    digits = words.DIGITS if target.is_met(achieved) else words.digits_to_distinguish([value, target.limit])
    limit = f"{'at most' if target.sign > 0 else 'at least'} {metrics.formatted(kind, target.limit, max(digits, 6))}"
    verb, label = "meets" if target.is_met(achieved) else "misses", words.label(target.metric.replace(".", " "))
    return f"It {verb} the target for “{label}” of {limit}, with {_shown(kind, value, digits)}."


def _shown(kind: str, value: float, digits: int = words.DIGITS) -> str:
    return metrics.formatted(kind, value, digits) if value < float("inf") else "no finite value"


def summary(own: ModelReport[Any, Any, Any]) -> str:
    """That the answer meets the target, and what that costs; empty if there is none."""
    if (target := target_of(own.request)) is None:
        return ""
    met = outcome(target, own.answer.metrics)
    free = next((each for each in own.alternatives if each.name == UNCONSTRAINED), None)
    if free is None:
        return met
    if free.policy == own.answer.policy:
        return f"{met} The answer would be the same without the target."
    return f"{met} Without the target, {metrics.stated(own.objective, own.value(free.metrics))}."
