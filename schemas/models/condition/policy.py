"""Decisions by grade, and whether they can be followed."""

from collections import defaultdict
from typing import Annotated, Self

from pydantic import Field, model_validator

from engine.models import condition
from schemas.fields import WHOLE, Probability, Schema, fault
from schemas.models.condition.problem import MAX_PERIODS, ConditionProblem, Grade, Periods

MAX_DECISIONS = 2_000


class ConditionDecision(Schema):
    """What to do on finding one grade."""

    state: Grade
    """The grade found."""
    restore_to: Grade
    """The grade to restore it to: 0 renews it, and the grade found leaves it as it is."""
    next_inspection: Periods
    """Periods until the next inspection."""
    probability: Probability = 1.0
    """Where a grade has several decisions, the chance of drawing this one."""
    down_for: Annotated[int, Field(strict=True, ge=0, le=MAX_PERIODS), WHOLE] | None = Field(
        default=None, exclude_if=lambda value: value is None
    )
    """With deferred repair: this decision is for a failure that is this many whole periods old, in place of the failed
    grade's usual one."""


class ConditionPolicy(Schema):
    """What to do on finding each grade."""

    decisions: Annotated[list[ConditionDecision], Field(min_length=1, max_length=MAX_DECISIONS)]
    """One for each grade that an inspection can find, or several whose probabilities add up to 1."""

    def to_engine(self) -> condition.Policy:
        return condition.Policy(tuple(condition.Decision(**dict(decision)) for decision in self.decisions))


class ConditionProblemWithPolicy(ConditionProblem):
    policy: ConditionPolicy
    """The policy to price."""

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        drawn: dict[tuple[int, int | None], list[int]] = defaultdict(list)
        for index, decision in enumerate(self.policy.decisions):
            if objection := self._objection(decision):
                raise fault(objection[1], "policy", "decisions", index, objection[0])
            drawn[decision.state, decision.down_for].append(index)
        for (grade, _), indices in drawn.items():
            total = sum(self.policy.decisions[index].probability for index in indices)
            if abs(total - 1) > 1e-6:
                detail = f"the probabilities for grade {grade} add up to {total:.9g}: make them add up to 1"
                raise fault(detail, "policy", "decisions", indices[-1], "probability")
        return self

    def _objection(self, decision: ConditionDecision) -> tuple[str, str] | None:
        """The field at fault, and the cure."""
        found, restored, age, oldest = decision.state, decision.restore_to, decision.down_for, self.max_interval - 1
        for field, grade in (("state", found), ("restore_to", restored)):
            if grade > self.failed:
                return field, f"there is no grade {grade}: write one from 0 to {self.failed}"
        if decision.next_inspection > self.max_interval:
            return "next_inspection", f'this is above "max_interval" ({self.max_interval}): lower it, or raise that'
        if age is not None and not (self.deferred_repair and found == self.failed):
            return "down_for", 'this is only for the failed grade, with "deferred_repair": remove it'
        if age is not None and age > oldest:
            return "down_for", f'"max_interval" lets no failure grow this old: write at most {oldest}'
        if restored < self.failed and self.costs.repair[found][restored] is not None:
            return None
        if not found == restored == self.failed:
            return "restore_to", f'"costs" has no repair from grade {found} to {restored}: choose one that it has'
        if not self.deferred_repair:
            return "restore_to", 'a failure is repaired at once: choose a working grade, or set "deferred_repair"'
        if age is None:
            return "down_for", "a failure cannot wait for ever: say how many periods old it is when this wait begins"
        if age + decision.next_inspection > oldest:
            return "next_inspection", f"a failure is repaired by the time it is {oldest} periods old: wait less"
        return None
