"""Hidden damage that grows at random from an unknown onset, and costs more to repair the later it is found."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import degradation as engine
from schemas.common import OBJECTIVES, Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution
from schemas.fields import (
    WHOLE,
    NonNegative,
    NumberOrObject,
    Positive,
    PositiveProbability,
    Probability,
    Real,
    Schema,
    Switch,
    fault,
    with_example,
)
from schemas.schedules import Schedule, Search
from schemas.targets import FEWEST_INSPECTIONS, METRIC_PATH, Target, check_costs_or_target, without_costs
from schemas.warnings import nothing_to_gain, single_onset

MAX_COEFFICIENTS = 7
MAX_INTERCEPT = 100
MAX_REPAIRS = 1_000_000

Exponent = Annotated[float, Field(strict=True, ge=0.05, le=20)]

_PROBLEM: dict[str, Any] = {
    "onset": {"type": "weibull", "shape": 3, "scale": 15},
    "growth": {"shape": {"type": "power", "coefficient": 1.5, "exponent": 1}, "scale": 0.4},
    "threshold": {"type": "fixed", "value": 5},
    "test": {"sensitivity": {"type": "logistic", "intercept": -2, "slope": 2.5}, "specificity": 0.95},
    "costs": {"repair": [1000, 0, 600], "inspection": 400, "false_alarm": 500},
    "horizon": 25,
}
_POLICY = {"times": [8], "then_every": 3}


class DegradationSaturating(Schema):
    """Growth that slows to a halt: limit·(1 − exp(−rate·t)) at time t since onset."""

    type: Literal["saturating"]
    limit: Positive
    """The mean level tends to this times the scale."""
    rate: Positive
    """How fast it nears that limit, per unit time."""


class DegradationPower(Schema):
    """Growth without end: coefficient·t^exponent at time t since onset."""

    type: Literal["power"]
    coefficient: Positive
    """The mean level one unit of time after onset, divided by the scale."""
    exponent: Exponent
    """1 is steady growth; below 1 it slows, above 1 it speeds up."""


class DegradationGrowth(Schema):
    """A gamma process: the level has mean shape·scale and variance shape·scale²."""

    shape: Annotated[DegradationSaturating | DegradationPower, Field(discriminator="type")]
    """How the shape rises with the time since onset."""
    scale: Positive
    """The level's variance divided by its mean: the larger, the more it grows in jumps."""


class DegradationLogistic(Schema):
    """A sensitivity of 1/(1 + exp(−intercept − slope·level))."""

    type: Literal["logistic"]
    intercept: Annotated[float, Field(strict=True, ge=-MAX_INTERCEPT, le=MAX_INTERCEPT)]
    """The log-odds of finding damage that has only just begun."""
    slope: NonNegative
    """The rise in log-odds for each unit of level."""


class DegradationTest(Schema):
    """How often the test is right. Results are independent, given the level."""

    sensitivity: NumberOrObject[PositiveProbability, DegradationLogistic] = 1.0
    """The chance that it finds hidden damage: one number, or a curve that rises with the level."""
    specificity: Probability = 1.0
    """The chance that it passes a sound subject."""


class DegradationCosts(Schema):
    """What each event costs."""

    repair: Annotated[list[Real], Field(min_length=1, max_length=MAX_COEFFICIENTS)]
    """A polynomial in the level, constant first: [500, 0, 400] is 500 + 400·level²."""
    inspection: NonNegative = 0.0
    """Each inspection."""
    false_alarm: NonNegative = 0.0
    """The follow-up that clears a false alarm."""

    @model_validator(mode="after")
    def _repair_is_never_negative(self) -> Self:
        if min(self.repair) < 0:
            cost = np.polynomial.Polynomial([term if abs(term) > 1e-200 else 0.0 for term in self.repair]).trim()
            with np.errstate(all="ignore"):
                levels = np.append(0.0, cost.deriv().roots().real.clip(min=0))
                dips = cost(levels) < -1e-12 * np.polynomial.Polynomial(np.abs(cost.coef))(levels)
            if cost.coef[-1] < 0 or dips.any():
                where = f"a level of {levels[dips][0]:.6g}" if dips.any() else "high levels"
                raise fault(f"this is negative at {where}: give a cost that is 0 or more at every level", "repair")
        return self


_COUNT_OF_INSPECTIONS = DegradationCosts(repair=[0.0], inspection=1.0)  # stands in for costs that are left out


class DegradationRecurrence(Schema):
    """Asks for upper bounds on the cost when each repair starts the programme afresh."""

    period: Positive | None = None
    """The length of time to be covered; by default the horizon."""
    max_repairs: Annotated[int, Field(strict=True, ge=1, le=MAX_REPAIRS), WHOLE] | None = None
    """The maximum number of repairs in that time."""


class DegradationProblem(Schema):
    onset: Distribution
    """The age at which damage begins."""
    growth: DegradationGrowth
    """How its level rises from then on."""
    threshold: Distribution
    """The level at which it surfaces by itself."""
    test: DegradationTest = DegradationTest()
    """How often the test is right."""
    costs: DegradationCosts | None = None
    """What repairs, inspections and false alarms cost. To find the best schedule, give these or a target."""
    horizon: Positive
    """The age after which nothing counts."""
    overshoot: Switch = True
    """Surfaced damage is repaired at its level after the jump across the threshold; if false, at the threshold."""
    recurrence: DegradationRecurrence | None = None
    """Adds upper bounds on the cost when damage can come back after a repair."""

    @property
    def objective(self) -> ObjectiveMetric:
        return OBJECTIVES["cost"] if self.costs else FEWEST_INSPECTIONS

    @model_validator(mode="after")
    def _has_costs_to_bound(self) -> Self:
        if self.recurrence and self.costs is None:
            raise fault('"recurrence" asks for bounds on the cost: add "costs", or remove it', "costs")
        return self

    def to_engine(self) -> engine.Problem:
        """The problem in the engine's types, without trailing zeros in the repair polynomial."""
        shape, test, recurs = self.growth.shape, self.test.sensitivity, self.recurrence
        costs = self.costs or _COUNT_OF_INSPECTIONS
        repair = list(costs.repair)
        while len(repair) > 1 and repair[-1] == 0:
            repair.pop()
        return engine.Problem(
            onset=self.onset.to_engine(),
            shape=engine.Power(shape.coefficient, shape.exponent)
            if shape.type == "power"
            else engine.Saturating(shape.limit, shape.rate),
            scale=self.growth.scale,
            threshold=self.threshold.to_engine(),
            horizon=self.horizon,
            repair=tuple(repair),
            inspection=costs.inspection,
            false_alarm=costs.false_alarm,
            sensitivity=engine.Logistic(test.intercept, test.slope) if isinstance(test, DegradationLogistic) else test,
            specificity=self.test.specificity,
            overshoot=self.overshoot,
            recurrence=engine.Recurrence(recurs.period or self.horizon, recurs.max_repairs) if recurs else None,
        )


class DegradationCostParts(Schema):
    """The parts of the expected cost."""

    detected: float
    """Repairs of cases that an inspection found."""
    surfaced: float
    """Repairs of cases that surfaced by themselves."""
    inspection: float
    """The inspections."""
    false_alarm: float
    """The follow-ups of false alarms."""


class DegradationInspection(Schema):
    """One inspection. Each chance is among all subjects, not only those who attend."""

    time: float
    """The age at which it is due. The standard errors repeat this value."""
    attendance_probability: float
    """Nothing has been found or has surfaced before it, so it takes place."""
    detection_probability: float
    """It finds damage."""
    false_alarm_probability: float
    """It raises a false alarm."""
    surfaced_probability: float
    """Damage surfaced between the inspection before and this one."""


class DegradationBounds(Schema):
    """Upper bounds on the expected cost when each repair starts the programme afresh."""

    infinite_horizon_bound: float | None
    """Over all time; null when an onset is certain."""
    period_bound: float
    """Within the period."""
    repairs_bound: float | None
    """Within the period, with at most `max_repairs` repairs; null without that."""


class DegradationMetrics(Schema):
    """Up to the horizon, and averaged over all subjects, affected or not."""

    expected_cost: float | None
    """Until the first repair. Null without costs."""
    costs: DegradationCostParts | None
    """Its parts. Null without costs."""
    detection_probability: float
    """The chance that an inspection finds damage."""
    surfaced_probability: float
    """The chance that damage surfaces by itself."""
    expected_inspections: float
    """How many take place."""
    expected_false_alarms: float
    """How many of them raise a false alarm."""
    by_inspection: list[DegradationInspection]
    """The chances at each inspection."""
    recurrence: DegradationBounds | None
    """Null unless `recurrence` was given."""


class DegradationTarget(Target):
    metrics: ClassVar = DegradationMetrics
    excluded: ClassVar = ("by_inspection", "recurrence")


class DegradationOptimum(Optimum[Schedule, DegradationMetrics]):
    """The schedule with the lowest expected cost."""


class DegradationEvaluation(Evaluation[Schedule, DegradationMetrics]):
    """A schedule with its metrics."""


class DegradationSimulation(Simulation[DegradationMetrics]):
    """A schedule's metrics, estimated from random lives."""


class DegradationOptimizeRequest(DegradationProblem):
    model_config = with_example(_PROBLEM)

    search: Search = Field(default=Search(), json_schema_extra=DegradationTarget.annotation())
    """Which schedules to choose among."""

    @model_validator(mode="after")
    def _count_has_a_bound(self) -> Self:
        search, costs = self.search, self.costs or _COUNT_OF_INSPECTIONS
        if search.target:
            DegradationTarget.check_metric(search.target.metric, *METRIC_PATH)
        check_costs_or_target(self.costs is not None, search.target)
        are_free = costs.inspection == 0 and (costs.false_alarm == 0 or self.test.specificity == 1)
        is_spaced = search.min_gap or search.step
        if are_free and search.inspections is None and not (is_spaced or search.is_within_a_budget):
            detail = 'inspections cost nothing, so nothing limits their count: give one here, or "costs.inspection"'
            raise fault(detail, "search", "inspections")
        return self


class DegradationEvaluateRequest(DegradationProblem):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})

    policy: Schedule
    """The schedule to evaluate."""

    @model_validator(mode="after")
    def _ends_by_the_horizon(self) -> Self:
        self.policy.check_within(0.0, self.horizon)
        return self


class DegradationSimulateRequest(Sampling, DegradationEvaluateRequest):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 20_000, "seed": 1})


def optimize(request: DegradationOptimizeRequest, deadline: Deadline) -> DegradationOptimum:
    """Find the inspection times with the lowest expected cost for growing damage."""
    search, costs = request.search, request.costs
    found = DegradationOptimum.timed(
        engine.optimize, request.to_engine(), search.to_engine(), deadline, search.engine_target
    )
    warnings = [] if request.recurrence else single_onset(request.onset, request.horizon)
    if costs and not (search.target or found.policy.times) and all(term <= 0 for term in costs.repair[1:]):
        cause = "damage that surfaces costs no more to repair than damage that is found early"
        warnings = nothing_to_gain("No inspection pays", cause, "costs.repair") + warnings
    return (found if costs else without_costs(found)).with_warnings(warnings)


def evaluate(request: DegradationEvaluateRequest, deadline: Deadline) -> DegradationEvaluation:
    """Evaluate a schedule of inspections for growing damage."""
    found = DegradationEvaluation.of(request.policy, engine.evaluate(request.to_engine(), request.policy.to_engine()))
    return found if request.costs else without_costs(found)


def simulate(request: DegradationSimulateRequest, deadline: Deadline) -> DegradationSimulation:
    """Estimate a schedule's metrics by drawing random lives."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    found = DegradationSimulation.of(estimate)
    return found if request.costs else without_costs(found)
