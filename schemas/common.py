"""The parts of requests and results that the models share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field

from engine.core.solution import Solution
from schemas.fields import WHOLE, PositiveProbability, Probability, Schema, Template

MAX_RUNS = 10_000_000
NOT_CONVERGED = "The search stopped at its limit: this is the best policy found so far, and a better one may exist."

Runs = Annotated[int, Field(strict=True, ge=2, le=MAX_RUNS), WHOLE]
Seed = Annotated[int, Field(strict=True, ge=0, le=2**63 - 1), WHOLE]

PolicyT = TypeVar("PolicyT", bound=Schema)
MetricsT = TypeVar("MetricsT", bound=Schema)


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
    def timed(cls, solve: Callable[[], Solution[Any, Any]]) -> Self:
        """The result of `solve()`, with its time. The engine's dataclasses are read by attribute: names must match."""
        began = time.perf_counter()
        solution = solve()
        solver = Solver(converged=solution.converged, method=solution.method, seconds=time.perf_counter() - began)
        return cls.model_validate(
            {
                "policy": solution.policy,
                "metrics": solution.metrics,
                "baselines": dict(solution.baselines),
                "solver": solver,
                "warnings": [*solution.warnings, *([] if solution.converged else [NOT_CONVERGED])],
            }
        )

    def with_warnings(self, warnings: list[str]) -> Self:
        """A copy with these warnings about the request placed before those about the search."""
        return self.model_copy(update={"warnings": warnings + self.warnings}) if warnings else self


class Evaluation(Template, Generic[PolicyT, MetricsT]):
    """The result of `evaluate`."""

    policy: PolicyT
    metrics: MetricsT
    warnings: list[str] = Field(default_factory=list)


class Simulation(Template, Generic[MetricsT]):
    """The result of `simulate`."""

    metrics: MetricsT
    standard_errors: MetricsT
    runs: int = Field(description="How many were drawn: fewer than asked only when the time limit came first.")
    warnings: list[str] = Field(default_factory=list)
