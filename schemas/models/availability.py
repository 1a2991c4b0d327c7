"""A repaired system under seasonal shocks: when in the season to inspect, so that it is up as much as possible."""

from fractions import Fraction
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import availability as engine
from engine.models.availability import MAX_INSPECTIONS
from engine.models.availability.reduction import MAX_PERIODS
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Table, check_order, check_table
from schemas.fields import LARGEST, WHOLE, NonNegative, Positive, Schema, fault, with_example
from schemas.targets import LONGEST_INTERVAL, Target

_SAME = 1e-9  # relative: times this close are the same time
_SHORT_CYCLE = 100  # inspections, in a cycle that a refusal suggests

_PROBLEM: dict[str, Any] = {"intensity": {"period": 12, "times": [0, 3, 6, 9], "rates": [0.05, 0.1, 0.6, 0.15]}}
_POLICY = {"times": [0, 3, 6, 9], "cycle": 12}


class AvailabilityIntensity(Schema):
    """The rate of shocks through the season, in steps."""

    period: Positive
    """The length of the season, after which it repeats."""
    times: Table
    """Where each step begins; the first is 0."""
    rates: Table
    """Shocks per unit time, from each time on; 0 is allowed."""

    @model_validator(mode="after")
    def _is_a_season(self) -> Self:
        check_table(self.times, self.rates, strictly=True)
        for index, (time, end) in enumerate(zip(self.times, [*self.times[1:], self.period], strict=True)):
            if time >= self.period:
                detail = f"{time:.12g} is not before the period ({self.period:.12g}): list only where steps begin"
                raise fault(detail, "times", index)
            if end - time < _SAME * self.period and end > time:
                raise fault(f"this step is under {_SAME:g} of the period long: widen or remove it", "times", index)
        return self

    def check_cycle(self, cycle: float, *path: str) -> None:
        """For validators: refuses, at `path`, a cycle that is too long or no multiple of the period."""
        periods = max(round(cycle / self.period), 1)
        if periods > MAX_PERIODS:
            detail = f"a cycle may last {MAX_PERIODS} periods: write at most {MAX_PERIODS * self.period:.12g}"
            raise fault(detail, *path)
        if abs(cycle / self.period - periods) > _SAME:
            detail = f"{cycle:.12g} is no multiple of the period ({self.period:.12g}): try {periods * self.period:.12g}"
            raise fault(detail, *path)

    def to_engine(self) -> engine.Problem:
        return engine.Problem(self.period, np.array(self.times), np.array(self.rates))


class AvailabilityPolicy(Schema):
    """A schedule that repeats."""

    times: Annotated[list[NonNegative], Field(max_length=MAX_INSPECTIONS)]
    """When to inspect, in order, from 0 to just before the end of the cycle."""
    cycle: Positive
    """The time after which the schedule repeats: a multiple of the period."""

    @model_validator(mode="after")
    def _is_one_cycle(self) -> Self:
        check_order(self.times, "times")
        for index, time in enumerate(self.times):
            if time >= self.cycle:
                detail = f"{time:.12g} is not before the cycle's end ({self.cycle:.12g}): that moment is time 0 again"
                raise fault(detail, "times", index)
        return self

    def to_engine(self) -> engine.Policy:
        return engine.Policy(tuple(self.times), self.cycle)


class AvailabilityMetrics(Schema):
    """Long-run averages."""

    availability: float
    """The share of the time that the system is up."""
    inspection_rate: float
    """Inspections per unit time."""


class AvailabilityTarget(Target):
    """A limit that the schedule must keep. Give `at_most` or `at_least`."""

    metrics: ClassVar = AvailabilityMetrics


class AvailabilitySearch(Schema):
    """How many inspections there are to place: give `inspections` per `cycle`, or `interval`, or a `target`."""

    inspections: Annotated[int, Field(strict=True, ge=0, le=MAX_INSPECTIONS), WHOLE] | None = None
    """How many in each cycle."""
    cycle: Positive | None = None
    """The time after which the schedule repeats: a multiple of the period. Left out, one period."""
    interval: Positive | None = None
    """The mean time between inspections. The cycle is then the shortest that both it and the period divide."""
    target: AvailabilityTarget | None = None
    """A limit on one metric. With no `inspections` or `interval`, it sets the count: the fewest that meet it, or the
    most that a highest `inspection_rate` allows."""

    @property
    def has_count(self) -> bool:
        return self.interval is not None or self.inspections is not None

    @model_validator(mode="after")
    def _gives_count_or_interval(self) -> Self:
        if not self.has_count and self.target is None:
            detail = 'say how often to inspect: add "inspections" per "cycle", or "interval", or a "target"'
            raise fault(detail, "inspections")
        if self.interval is not None and (self.inspections is not None or self.cycle is not None):
            raise fault('"interval" sets the count and the cycle: send it alone, or remove it', "interval")
        return self


class AvailabilityProblem(Schema):
    intensity: AvailabilityIntensity
    """The rate of shocks through the season. The first shock puts the system down until the next inspection."""

    @property
    def objective(self) -> ObjectiveMetric:
        return ObjectiveMetric("availability", "maximize", "the availability")


class AvailabilityOptimizeRequest(AvailabilityProblem):
    model_config = with_example({**_PROBLEM, "search": {"inspections": 4, "cycle": 12}})

    search: AvailabilitySearch
    """How many inspections there are to place."""

    @property
    def objective(self) -> ObjectiveMetric:
        target = self.search.target
        if target is None or self.search.has_count or (target.metric, target.side) == ("inspection_rate", "at_most"):
            return super().objective
        return LONGEST_INTERVAL

    @model_validator(mode="after")
    def _has_a_cycle(self) -> Self:
        self.intensity.check_cycle(self.count_and_cycle()[1], "search", "cycle")
        return self

    def count_and_cycle(self) -> tuple[int, float]:
        """The inspections per cycle, 0 if a target is to set them, and the cycle's length."""
        period, interval = self.intensity.period, self.search.interval
        if interval is None:
            return self.search.inspections or 0, self.search.cycle or period
        ratio = Fraction(interval / period)
        longest = min(MAX_PERIODS, LARGEST / period)
        if ratio * MAX_INSPECTIONS < 1 - _SAME or ratio > longest * (1 + _SAME):
            detail = f"write from {period / MAX_INSPECTIONS:.12g} to {period * longest:.12g}"
            detail += f": a cycle may hold {MAX_INSPECTIONS} inspections and last {MAX_PERIODS} periods"
            raise fault(detail, "search", "interval")
        common = ratio.limit_denominator(MAX_INSPECTIONS)
        if abs(common - ratio) <= _SAME * ratio and common.numerator <= longest:
            return common.denominator, common.numerator * period
        near = ratio.limit_denominator(_SHORT_CYCLE) if ratio > 1 else 1 / (1 / ratio).limit_denominator(10)
        if near.numerator > longest or near.denominator > MAX_INSPECTIONS:
            near = Fraction(round(ratio)) if ratio > 1 else Fraction(1, round(1 / ratio))
        limits = f"{MAX_INSPECTIONS} inspections and {MAX_PERIODS} periods"
        nearby = f'"inspections": {near.denominator} and "cycle": {near.numerator * period:.12g}'
        detail = f"this and the period have no common cycle within {limits}: send {nearby} in its place"
        raise fault(f"{detail}, an interval of {near * period:.6g}", "search", "interval")


class AvailabilityEvaluateRequest(AvailabilityProblem):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})

    policy: AvailabilityPolicy
    """The schedule to evaluate."""

    @model_validator(mode="after")
    def _fits_the_season(self) -> Self:
        self.intensity.check_cycle(self.policy.cycle, "policy", "cycle")
        return self


class AvailabilitySimulateRequest(Sampling, AvailabilityEvaluateRequest):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 20_000, "seed": 1})


class AvailabilityOptimum(Optimum[AvailabilityPolicy, AvailabilityMetrics]):
    """The best schedule, beside equal gaps and equal risks."""


class AvailabilityEvaluation(Evaluation[AvailabilityPolicy, AvailabilityMetrics]):
    """The availability under a schedule."""


class AvailabilitySimulation(Simulation[AvailabilityMetrics]):
    """The availability under a schedule, by Monte Carlo."""


def optimize(request: AvailabilityOptimizeRequest, deadline: Deadline) -> AvailabilityOptimum:
    """Place inspections in the season for the highest availability: a given number, or the fewest for a target."""
    problem, search, (count, cycle) = request.intensity.to_engine(), request.search, request.count_and_cycle()
    if search.target is None:
        return AvailabilityOptimum.timed(engine.optimize, problem, count, cycle, deadline)
    given, target = count if search.has_count else None, search.target.to_engine()
    return AvailabilityOptimum.timed(engine.optimize_for_target, problem, given, cycle, target, deadline)


def evaluate(request: AvailabilityEvaluateRequest, deadline: Deadline) -> AvailabilityEvaluation:
    """Evaluate the availability under a repeating schedule."""
    metrics = engine.evaluate(request.intensity.to_engine(), request.policy.to_engine())
    return AvailabilityEvaluation.of(request.policy, metrics)


def simulate(request: AvailabilitySimulateRequest, deadline: Deadline) -> AvailabilitySimulation:
    """Check the availability under a repeating schedule by Monte Carlo."""
    problem, policy = request.intensity.to_engine(), request.policy.to_engine()
    return AvailabilitySimulation.of(engine.simulate(problem, policy, request.runs, request.seed, deadline))
