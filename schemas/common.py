"""The parts of requests and results that the models share.

A result reads the engine's dataclasses by attribute, so their fields must have the same names.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Generic, Literal, ParamSpec, Self, TypeVar

from pydantic import Field

from engine.core import Solution
from engine.numerics.monte_carlo import Estimate
from schemas.fields import WHOLE, PositiveProbability, Probability, Schema, Template

MAX_RUNS = 10_000_000
NOT_CONVERGED = "The search stopped at its limit: this is the best policy found so far, and a better one may exist."

Runs = Annotated[int, Field(strict=True, ge=2, le=MAX_RUNS), WHOLE]
Seed = Annotated[int, Field(strict=True, ge=0, le=2**63 - 1), WHOLE]

PolicyT = TypeVar("PolicyT", bound=Schema)
MetricsT = TypeVar("MetricsT", bound=Schema)
_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True)
class ObjectiveMetric:
    """The metric by which a policy is judged. Every model's requests declare one as their `objective`."""

    name: str
    """A field of the model's metrics."""
    direction: Literal["minimize", "maximize"]
    phrase: str
    """Its name in a sentence, such as "the expected cost"."""

    @property
    def sign(self) -> int:
        """1 or −1, so that a lower product with the metric is better."""
        return -1 if self.direction == "maximize" else 1

    def loss(self, metrics: object) -> float:
        """Its value among a model's metrics, times `sign`: lower is better."""
        return self.sign * float(getattr(metrics, self.name))

    def excess(self, metrics: object, over: object) -> float:
        """How much worse it is among `metrics` than among `over`; never below 0."""
        return max(0.0, self.loss(metrics) - self.loss(over))


# The objectives that several models share, by their names in `search.objective`.
OBJECTIVES = {
    "cost": ObjectiveMetric("expected_cost", "minimize", "the expected cost"),
    "delay": ObjectiveMetric("expected_delay", "minimize", "the expected time spent hidden"),
    "resolved_delay": ObjectiveMetric(
        "expected_resolved_delay", "minimize", "the expected time hidden of cases that come to light"
    ),
    "detection": ObjectiveMetric("detection_probability", "maximize", "the chance that an inspection finds a case"),
    "lead_time": ObjectiveMetric("expected_lead_time", "maximize", "the expected lead time"),
}


class FallibleTest(Schema):
    """How often the test is right. Results are independent, given the true state."""

    sensitivity: PositiveProbability = 1.0
    """The chance that it finds a fault that is there."""
    specificity: Probability = 1.0
    """The chance that it passes a sound subject."""


class Sampling(Schema):
    """The fields that every `simulate` request adds."""

    runs: Runs = 100_000
    """How many lives or cycles to draw."""
    seed: Seed = 0
    """The same seed gives the same answer."""


class Solver(Schema):
    converged: bool
    """False when the search stopped at a limit."""
    method: str
    seconds: float


class Baseline(Template, Generic[PolicyT, MetricsT]):
    """A simple policy to compare the best one with."""

    policy: PolicyT
    metrics: MetricsT

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        return str(params[1].__name__).removesuffix("Metrics") + "Baseline"


class Optimum(Template, Generic[PolicyT, MetricsT]):
    """The result of `optimize`. A model subclasses it with its own policy and metrics."""

    policy: PolicyT
    metrics: MetricsT
    baselines: dict[str, Baseline[PolicyT, MetricsT]]
    solver: Solver
    warnings: list[str]

    @classmethod
    def timed(
        cls, optimize: Callable[_Arguments, Solution[Any, Any]], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> Self:
        """The result of calling the engine's `optimize` with these arguments, with the time that it took."""
        began = time.perf_counter()
        found = optimize(*args, **kwargs)
        solver = Solver(converged=found.converged, method=found.method, seconds=time.perf_counter() - began)
        warnings = [*found.warnings, *([] if found.converged else [NOT_CONVERGED])]
        fields = {**vars(found), "solver": solver, "warnings": warnings}
        return cls(**{name: fields[name] for name in cls.model_fields if name in fields})

    def with_warnings(self, warnings: list[str]) -> Self:
        """A copy with these warnings about the request placed before those about the search."""
        return self.model_copy(update={"warnings": warnings + self.warnings}) if warnings else self


class Evaluation(Template, Generic[PolicyT, MetricsT]):
    """The result of `evaluate`."""

    policy: PolicyT
    metrics: MetricsT
    warnings: list[str] = Field(default_factory=list)

    @classmethod
    def of(cls, policy: object, metrics: object, warnings: Sequence[str] = ()) -> Self:
        """The result for a policy and the engine's metrics."""
        return cls(policy=policy, metrics=metrics, warnings=warnings)


class Simulation(Template, Generic[MetricsT]):
    """The result of `simulate`."""

    metrics: MetricsT
    standard_errors: MetricsT
    runs: int = Field(description="How many were drawn: fewer than asked only when the time limit came first.")
    warnings: list[str] = Field(default_factory=list)

    @classmethod
    def of(cls, estimate: Estimate[Any], warnings: Sequence[str] = ()) -> Self:
        """The result for the engine's estimate, with these warnings about the request placed before its own."""
        return cls.model_validate(replace(estimate, warnings=(*warnings, *estimate.warnings)))
