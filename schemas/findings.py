"""What the models that plan from findings share: the target, the policy, and the age now."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Generic, Protocol, Self

from pydantic import Field, field_validator, model_validator

from engine.core.risk_limit import NextInspection, RiskLimit
from schemas.common import MetricsT, ObjectiveMetric, Optimum
from schemas.fields import NonNegative, Positive, Schema, fault
from schemas.targets import Target

MAX_FINDINGS = 10_000

RISK = ObjectiveMetric("risk", "minimize", "the risk")


class RiskTarget(Target):
    """A limit that holds until the next inspection. Give `at_most` or `at_least`."""

    metric: Annotated[str, Field(strict=True, min_length=1, max_length=300)] = "risk"
    """The metric to keep within a limit: `risk`, or `state_probabilities.` and a state's name in `surveillance`, or
    `level.mean` or `level.sd` in `trend`."""

    @classmethod
    def metric_names(cls) -> list[str]:
        return ["risk", "*"]  # the others depend on the problem, which checks them

    @field_validator("metric")
    @classmethod
    def _is_a_metric(cls, metric: str) -> str:
        """As written, since a state's name may hold brackets."""
        return metric

    @model_validator(mode="after")
    def _is_a_probability(self) -> Self:
        if self.metric.partition(".")[0] in ("risk", "state_probabilities") and not 0 <= self.limit <= 1:
            cure = f"{self.limit:.12g}% as {self.limit / 100:.12g}" if 1 < self.limit <= 100 else "one from 0 to 1"
            raise fault(f"{self.limit:.12g} is no probability: write {cure}", self.side)
        return self


class RiskSearch(Schema):
    target: RiskTarget | None = None
    """The next inspection is due when the risk, or another metric, reaches this."""
    max_gap: Positive | None = None
    """It is due at the latest this long after the last finding."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.target is None and self.max_gap is None:
            raise fault('nothing sets the time: add a target, such as {"metric": "risk", "at_most": 0.05}', "target")
        return self

    def to_engine(self) -> RiskLimit:
        target, max_gap = self.target, self.max_gap or math.inf
        if target is not None and (target.metric, target.side) != ("risk", "at_most"):
            return RiskLimit(max_gap=max_gap, other=target.to_engine())
        return RiskLimit(target.limit if target else 1.0, max_gap)


class RiskRule(Schema):
    """The fields that `optimize` and a plan add to a model."""

    search: RiskSearch
    """The limits that set the next inspection."""

    @abstractmethod
    def other_metrics(self) -> list[str]:
        """The names that a target may have besides `risk`."""

    @model_validator(mode="after")
    def _has_the_metric(self) -> Self:
        if self.search.target is not None and self.search.target.metric != "risk":
            self.search.target.check_among("", ["risk", *self.other_metrics()])
        return self


class NextInspectionPolicy(Schema):
    time: NonNegative | None
    """The age at the next inspection; null for never, which has the risk of the long run."""

    def to_engine(self) -> NextInspection:
        return NextInspection(self.time)

    def check_not_before(self, start: float) -> None:
        """For validators of a request: refuses a time before the age now."""
        if self.time is not None and self.time < start:
            detail = f"this is an age, and the subject's is {start:.12g} already: write that or a later one"
            raise fault(detail, "policy", "time")


class _Timed(Protocol):
    @property
    def time(self) -> float: ...


def age_now(start: float | None, history: Sequence[_Timed]) -> float:
    """`start`, or else the age at the last finding. For use in a validator: it refuses an earlier one."""
    last = max(each.time for each in history)
    if start is not None and start < last:
        raise fault(f"this is before the last finding, at {last:.12g}: write the age now, or leave it out", "start")
    return last if start is None else start


class RiskOptimum(Optimum[NextInspectionPolicy, MetricsT], Generic[MetricsT]):
    """The result of `optimize` under a limit on the risk."""

    act_now: bool = Field(description="The target is missed already, and the time is `start`.")
