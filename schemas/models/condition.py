"""Inspect, repair or replace by condition grade: what to do on finding each grade, and when to inspect next."""

import math
from collections import defaultdict
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import condition as engine
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import check_order
from schemas.fields import LARGEST, WHOLE, NonNegative, NumberOrList, Probability, Schema, Switch, fault, with_example
from schemas.targets import Target
from schemas.warnings import nothing_to_gain

MAX_GRADES = 200
MAX_PERIODS = 1_000
MAX_PERIODS_DEFERRED = 400  # each is then a state of its own
MAX_DECISIONS = 2_000

_ROUNDING_PER_ENTRY = 0.0005  # of a chance typed to three decimals
_MAX_ROUNDING = 0.01
_MAX_ROWS_NAMED = 10

Grade = Annotated[int, Field(strict=True, ge=0, le=MAX_GRADES - 1), WHOLE]
Periods = Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS), WHOLE]
CostOrList = NumberOrList[NonNegative, Annotated[list[NonNegative], Field(max_length=MAX_PERIODS + 1)]]

_PROBLEM: dict[str, Any] = {
    "transitions": [[0.94, 0.05, 0.009, 0.001], [0, 0.9, 0.09, 0.01], [0, 0, 0.8, 0.2], [0, 0, 0, 1]],
    "max_interval": 12,
    "costs": {
        "inspection": 40,
        "downtime": 300,
        "repair": [[0, None, None], [650, 0, None], [700, 500, 0], [2000, None, None]],
    },
}
_POLICY = {
    "decisions": [
        {"state": 0, "restore_to": 0, "next_inspection": 4},
        {"state": 1, "restore_to": 1, "next_inspection": 2},
        {"state": 2, "restore_to": 0, "next_inspection": 4},
        {"state": 3, "restore_to": 0, "next_inspection": 4},
    ]
}


class ConditionCosts(Schema):
    """What inspections, downtime and repairs cost."""

    inspection: CostOrList = 0.0
    """The cost of an inspection, or a list with one for each grade it may find."""
    downtime: CostOrList = 0.0
    """The cost of each whole period between the one in which it failed and the inspection, or a list of the total
    costs of 0, 1, 2… such periods."""
    repair: Annotated[
        list[Annotated[list[NonNegative | None], Field(max_length=MAX_GRADES)]], Field(max_length=MAX_GRADES)
    ]
    """A row for each grade found, with the cost of restoring it to each working grade: null where that is impossible,
    and 0 for leaving it as it is."""


class ConditionProblem(Schema):
    transitions: Annotated[
        list[Annotated[list[Probability], Field(max_length=MAX_GRADES)]], Field(min_length=2, max_length=MAX_GRADES)
    ]
    """A row for each grade, with the chance of each grade one period later. Grade 0 is new; the last is failed."""
    max_interval: Periods
    """The maximum number of periods between inspections."""
    costs: ConditionCosts
    """What inspections, downtime and repairs cost."""
    deferred_repair: Switch = False
    """A known failure may be left to wait, until it has been down for one period less than `max_interval`."""

    objective: ClassVar = ObjectiveMetric("cost_rate", "minimize", "the cost per period")

    @property
    def failed(self) -> int:
        return len(self.transitions) - 1

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.deferred_repair and self.max_interval > MAX_PERIODS_DEFERRED:
            detail = f'with "deferred_repair" this may be at most {MAX_PERIODS_DEFERRED}: count in longer periods'
            raise fault(detail, "max_interval")
        self._check_transitions()
        self._check_costs()
        self._check_repairs()
        return self

    def _check_transitions(self) -> None:
        grades = len(self.transitions)
        for grade, row in enumerate(self.transitions):
            if len(row) != grades:
                raise fault(
                    f"row {grade} has {len(row)} chances for {grades} grades: give one each", "transitions", grade
                )
            if abs(sum(row) - 1) > min(grades * _ROUNDING_PER_ENTRY, _MAX_ROUNDING) + 1e-12:
                detail = f"row {grade} adds up to {sum(row):.6g}: make its chances add up to 1, to three decimals"
                raise fault(detail, "transitions", grade)
        if any(self.transitions[-1][:-1]):
            detail = f'row {self.failed} is the failed grade: write 0, …, 0, 1, and give its repair in "costs"'
            raise fault(detail, "transitions", self.failed)

    def _check_costs(self) -> None:
        inspection, downtime = self.costs.inspection, self.costs.downtime
        if isinstance(inspection, list) and len(inspection) != self.failed + 1:
            detail = f"there are {len(inspection)} costs for {self.failed + 1} grades: give one each, or one number"
            raise fault(detail, "costs", "inspection")
        if isinstance(downtime, list) and len(downtime) < self.max_interval:
            detail = f"give {self.max_interval} totals, for 0 to {self.max_interval - 1} periods down, or one number"
            raise fault(detail, "costs", "downtime")
        if isinstance(downtime, list) and self.deferred_repair:  # or else waiting would earn money
            check_order(downtime, "costs", "downtime")

    def _check_repairs(self) -> None:
        if len(self.costs.repair) != self.failed + 1:
            detail = f"there are {len(self.costs.repair)} rows for {self.failed + 1} grades: give one each, failed too"
            raise fault(detail, "costs", "repair")
        for grade, row in enumerate(self.costs.repair):
            if len(row) < self.failed or row[self.failed :] not in ([], [None], [0] * (grade == self.failed)):
                detail = f"give {self.failed} entries, one for each working grade, with null where it is impossible"
                raise fault(detail, "costs", "repair", grade)
            if all(cost is None for cost in row[: self.failed]):
                advice = (
                    "give a replacement cost" if grade == self.failed else f"write 0 in place {grade} for no repair"
                )
                raise fault(f"nothing can be done on finding grade {grade}: {advice}", "costs", "repair", grade)

    def to_engine(self) -> engine.Problem:
        """The problem in the engine's types: rows normalised, and infinite costs for impossible repairs."""
        transitions, downtime = np.array(self.transitions), self.costs.downtime
        repair = [[math.inf if cost is None else cost for cost in row[: self.failed]] for row in self.costs.repair]
        return engine.Problem(
            transitions / transitions.sum(axis=1, keepdims=True),
            np.zeros(self.failed + 1) + self.costs.inspection,
            np.array(downtime[: self.max_interval])
            if isinstance(downtime, list)
            else downtime * np.arange(self.max_interval, dtype=float),
            np.array(repair),
            self.deferred_repair,
        )

    def cost_warnings(self) -> list[str]:
        """A warning for an optimum if the costs leave inspections nothing to gain."""
        *working, failed = self.costs.repair
        repairs = [cost for grade, row in enumerate(working) for cost in row[:grade] if cost is not None]
        after_failure = min(cost for cost in failed if cost is not None)
        if np.any(self.costs.downtime) or after_failure > min(repairs, default=after_failure):
            return []
        cause = "downtime costs nothing, and repairing a failure no more than any earlier repair"
        return nothing_to_gain("Inspections are this few", cause, "costs.downtime")

    def input_warnings(self) -> list[str]:
        """A warning that names the rows of `transitions` that were normalised, if any."""
        rounded = [str(grade) for grade, row in enumerate(self.transitions) if abs(sum(row) - 1) > 1e-9]
        named = ", ".join(rounded[:_MAX_ROWS_NAMED]) + ("…" if len(rounded) > _MAX_ROWS_NAMED else "")
        rows = f"Row {named} of the transitions was" if len(rounded) == 1 else f"Rows {named} of the transitions were"
        return [f"{rows} off by rounding, and normalised to add up to 1."] if rounded else []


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

    def to_engine(self) -> engine.Policy:
        return engine.Policy(tuple(engine.Decision(**dict(decision)) for decision in self.decisions))


class ConditionEvaluateRequest(ConditionProblem):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})

    policy: ConditionPolicy
    """The policy to evaluate."""

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        drawn: dict[tuple[int, int | None], list[int]] = defaultdict(list)
        for index, decision in enumerate(self.policy.decisions):
            if problem := self._first_fault(decision):
                raise fault(problem[1], "policy", "decisions", index, problem[0])
            drawn[decision.state, decision.down_for].append(index)
        for (grade, _), indices in drawn.items():
            total = sum(self.policy.decisions[index].probability for index in indices)
            if abs(total - 1) > 1e-6:
                detail = f"the probabilities for grade {grade} add up to {total:.9g}: make them add up to 1"
                raise fault(detail, "policy", "decisions", indices[-1], "probability")
        return self

    def _first_fault(self, decision: ConditionDecision) -> tuple[str, str] | None:
        """The field at fault and the message, or None if the decision is valid."""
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


class ConditionMetrics(Schema):
    """Long-run averages for a unit that starts new."""

    cost_rate: float
    """The cost per period."""
    mean_interval: float
    """The mean number of periods between inspections."""
    inspection_cost_rate: float
    """The part of the cost per period that goes on inspections."""
    repair_cost_rate: float
    """The part that goes on repairs and replacements."""
    downtime_cost_rate: float
    """The part that goes on downtime."""
    failure_rate: float
    """Failures per period."""


class ConditionTarget(Target):
    """A limit that the policy must keep. Give `at_most` or `at_least`."""

    metrics: ClassVar = ConditionMetrics


class ConditionSearch(Schema):
    """What the policy must satisfy."""

    max_mean_interval: Annotated[float, Field(strict=True, ge=1, le=LARGEST)] | None = None
    """A legal limit on the mean number of periods between inspections. Meeting it may take a random draw."""
    target: ConditionTarget | None = None
    """A limit on one metric, such as the failures per period. Meeting it may take a random draw too."""


class ConditionOptimizeRequest(ConditionProblem):
    model_config = with_example(_PROBLEM)

    search: ConditionSearch = ConditionSearch()
    """What the policy must satisfy."""


class ConditionSimulateRequest(Sampling, ConditionEvaluateRequest):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 20_000, "seed": 1})


class ConditionOptimum(Optimum[ConditionPolicy, ConditionMetrics]):
    """The cheapest policy, beside the cheapest with one interval for all grades."""


class ConditionEvaluation(Evaluation[ConditionPolicy, ConditionMetrics]):
    """A policy with its metrics."""


class ConditionSimulation(Simulation[ConditionMetrics]):
    """A policy's metrics, by Monte Carlo."""


def optimize(request: ConditionOptimizeRequest, deadline: Deadline) -> ConditionOptimum:
    """Find the cheapest repair and next inspection for every condition grade."""
    limit, target = request.search.max_mean_interval or math.inf, request.search.target
    result = ConditionOptimum.timed(
        engine.optimize, request.to_engine(), deadline, limit, target.to_engine() if target else None
    )
    is_by_costs = target is None or result.baselines["unconstrained"].policy == result.policy
    warnings = [*request.input_warnings(), *result.warnings, *request.cost_warnings() * is_by_costs]
    return result.model_copy(update={"warnings": warnings})


def evaluate(request: ConditionEvaluateRequest, deadline: Deadline) -> ConditionEvaluation:
    """Evaluate a policy of repairs and inspections by condition grade."""
    metrics, warnings = engine.evaluate(request.to_engine(), request.policy.to_engine())
    return ConditionEvaluation.of(request.policy, metrics, [*request.input_warnings(), *warnings])


def simulate(request: ConditionSimulateRequest, deadline: Deadline) -> ConditionSimulation:
    """Check a policy of repairs and inspections by Monte Carlo."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return ConditionSimulation.of(estimate, request.input_warnings())
