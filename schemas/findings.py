"""What the models that plan from findings share: the target, the policy, and the age now."""

import math
from collections.abc import Sequence
from typing import Generic, Literal, Protocol, Self

from pydantic import Field, model_validator

from engine.core.risk_limit import NextInspection, RiskLimit
from schemas.common import MetricsT, ObjectiveMetric, Optimum
from schemas.fields import NonNegative, Positive, Probability, Schema, fault

MAX_FINDINGS = 10_000

RISK = ObjectiveMetric("risk", "minimize", "the risk")


class RiskTarget(Schema):
    metric: Literal["risk"] = Field("risk", json_schema_extra={"enum": ["risk"]})  # so that the page offers a choice
    """The metric to keep within a limit."""
    at_most: Probability
    """The limit."""


class RiskSearch(Schema):
    target: RiskTarget | None = None
    """The next inspection is due when the risk reaches this."""
    max_gap: Positive | None = None
    """It is due at the latest this long after the last finding."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.target is None and self.max_gap is None:
            raise fault('nothing sets the time: add a target, such as {"metric": "risk", "at_most": 0.05}', "target")
        return self

    def to_engine(self) -> RiskLimit:
        return RiskLimit(self.target.at_most if self.target else 1.0, self.max_gap or math.inf)


class RiskRule(Schema):
    """The fields that `optimize` and a plan add to a model."""

    search: RiskSearch
    """The limits that set the next inspection."""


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

    act_now: bool = Field(description="The risk is over the limit already, and the time is `start`.")
