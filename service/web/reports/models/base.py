"""What a report says about a model's policies. The default follows from the model's schema alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeGuard, TypeVar

from pydantic import BaseModel

from schemas.common import MetricsT, ObjectiveMetric, PolicyT
from schemas.schedules import Schedule
from service.web.reports import inputs, metrics, words
from service.web.reports.chart import Axis, Bars, Chart, Role
from service.web.reports.document import ReportTable
from service.web.reports.models import schedules

UNCONSTRAINED = "unconstrained"  # the baseline that every model has under a target

_ROLES: tuple[Role, ...] = ("main", "baseline", "other", "context")
_MAX_NAMED = 5  # numbers of a list, in one sentence


class _Request(Protocol):
    @property
    def objective(self) -> ObjectiveMetric: ...


RequestT = TypeVar("RequestT", bound=_Request)


@dataclass(frozen=True)
class Alternative(Generic[PolicyT, MetricsT]):
    """The answer or a baseline: a policy with its metrics."""

    label: str
    policy: PolicyT
    metrics: MetricsT
    name: str = ""
    """A baseline's name in the result."""


def role_at(index: int) -> Role:
    """How the alternative at this place in its list is drawn."""
    return _ROLES[min(index, len(_ROLES) - 1)]


class ModelReport(Generic[RequestT, PolicyT, MetricsT]):
    """Serves optimize, evaluate and simulate. A subclass overrides what it can say better."""

    title: ClassVar[str] = ""
    """Left empty, it is the model's title in the table of operations."""
    baselines: ClassVar[dict[str, tuple[str, str]]] = {
        "periodic": ("Best fixed interval", "with the best fixed interval"),
        "none": ("Do nothing", "when doing nothing"),
    }
    """By name in the result: a heading and a phrase for a sentence. They are shown in this order, before any others."""

    def __init__(self, request: RequestT, alternatives: Sequence[Alternative[PolicyT, MetricsT]]) -> None:
        """The first of `alternatives` is the answer, and the rest are its baselines."""
        self.request, self.objective = request, request.objective
        self.alternatives, self.answer = alternatives, alternatives[0]

    @property
    def start(self) -> float:
        """The age at which a schedule begins."""
        return float(getattr(self.request, "start", 0.0))

    @property
    def horizon(self) -> float:
        """The age at which a schedule ends; infinite if it never does."""
        return float(getattr(self.request, "horizon", None) or math.inf)

    def value(self, values: MetricsT) -> float | None:
        """The objective among these metrics."""
        value: float | None = getattr(values, self.objective.name)
        return value

    @classmethod
    def baseline(cls, name: str) -> tuple[str, str]:
        """A baseline's heading, and its phrase for a sentence."""
        if name == UNCONSTRAINED:
            return "Without the target", "without the target"
        return cls.baselines.get(name, (words.label(name), f"with the baseline “{name.replace('_', ' ')}”"))

    def advice(self, policy: PolicyT) -> str:
        """The policy as an instruction, with no capital and no full stop."""
        if _is_schedule(policy):
            return schedules.advice(policy, self.start, self.horizon)
        if not _is_flat(policy):
            return "follow the policy that is listed below"
        return "set " + words.joined([f"the {name.replace('_', ' ')} to {_brief(value)}" for name, value in policy])

    def summary(self) -> str:
        """What the optimum achieves, in sentences. Left empty, its objective is compared with the baselines'."""
        return ""

    def charts(self) -> list[Chart]:
        """At least one chart, the main one first. The default has a bar of the objective for each alternative."""
        objective, bars = self.objective, []
        for index, each in enumerate(self.alternatives):
            value = self.value(each.metrics)
            note = metrics.formatted(objective.name, value)
            bars.append(Bars(each.label, [index], [value or 0.0], role_at(index), notes=[note]))
        quantity = words.capitalized(objective.phrase)
        caption = (
            f"Each bar is {objective.phrase} under one policy. {'Lower' if objective.sign > 0 else 'Higher'} is better."
        )
        x = Axis("Policy", names={index: each.label for index, each in enumerate(self.alternatives)})
        y = Axis(quantity, "share" if metrics.is_share(objective.name) else "number")
        return [Chart(f"{quantity}, by policy", caption, x, y, bars)]

    def tables(self) -> list[ReportTable]:
        """What `advice` and the table of metrics have no room for. The default lists the policy's fields."""
        policy = self.answer.policy
        if _is_schedule(policy):
            return schedules.table(policy, self.start)
        return [
            ReportTable(f"{each.label}, field by field", ["Field", "Value"], inputs.rows(each.policy), is_prose=True)
            for each in (self.alternatives[:1] if _is_flat(policy) else self.alternatives)
        ]


def _is_schedule(policy: BaseModel) -> TypeGuard[Schedule]:
    """False for a subclass, whose own fields the words for a schedule would leave out."""
    return type(policy) is Schedule


def _is_flat(policy: BaseModel) -> bool:
    """Whether each field is a single value or a list of them, so that a sentence can hold the policy."""
    items = (item for _, value in policy for item in (value if isinstance(value, list) else [value]))
    return not any(isinstance(item, BaseModel | dict | list) for item in items)


def _brief(value: object) -> str:
    if isinstance(value, list) and value:
        return words.abridged(value, _brief, _MAX_NAMED)
    if value is None or value == []:
        return "none"
    return words.precise(value) if isinstance(value, float) else inputs.text(value)
