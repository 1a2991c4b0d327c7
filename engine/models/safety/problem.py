"""The inputs and outputs of the safety model."""

from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats, Target

MAX_REPEATS = 100_000  # of one test in a mission: hourly for eleven years
SIL_LIMITS = (1e-1, 1e-2, 1e-3, 1e-4)  # the PFD is below the n-th at SIL n
RATE_METRICS = ("cost_rate", "inspection_rate")


@dataclass(frozen=True)
class Subsystem:
    name: str
    needed: int  # M
    channels: int  # N
    rate: float  # λ_DU, per channel
    detected_rate: float  # λ_DD
    common_cause: float  # β
    detected_common_cause: float  # β_D
    repair_time: float
    coverage: tuple[float, ...]  # over the problem's tests

    @property
    def failures_to_defeat(self) -> int:
        """How many channels must fail for it to be down."""
        return self.channels - self.needed + 1


@dataclass(frozen=True)
class Problem:
    tests: tuple[str, ...]
    costs: tuple[float, ...] | None  # over the tests
    mission: float
    subsystems: tuple[Subsystem, ...]

    def reveals_all_of(self, test: int, other: int) -> bool:
        """Whether a test reveals, in every subsystem, whatever the other does."""
        return all(each.coverage[test] >= each.coverage[other] for each in self.subsystems)

    def with_rates_times(self, factor: float) -> "Problem":
        """The problem with every failure rate multiplied."""
        subsystems = (
            replace(each, rate=each.rate * factor, detected_rate=each.detected_rate * factor)
            for each in self.subsystems
        )
        return replace(self, subsystems=tuple(subsystems))


@dataclass(frozen=True)
class Search:
    target: Target
    max_interval: float
    step: float | None = None
    min_interval: float = 0.0

    @property
    def is_budget(self) -> bool:
        """The target limits the testing, so the lowest PFD is sought and not the least testing."""
        return self.target.metric in RATE_METRICS and self.target.sign > 0


@dataclass(frozen=True)
class Policy:
    intervals: dict[str, float]  # by test

    @classmethod
    def of(cls, problem: Problem, intervals: Floats) -> "Policy":
        """The policy with these intervals, which run over the problem's tests."""
        return cls(dict(zip(problem.tests, intervals.tolist(), strict=True)))

    def in_order(self, problem: Problem) -> Floats:
        """The intervals, over the problem's tests."""
        return np.array([self.intervals[name] for name in problem.tests])


@dataclass(frozen=True)
class SubsystemMetrics:
    name: str
    pfd: float
    simplified_pfd: float | None


@dataclass(frozen=True)
class Metrics:
    pfd: float
    sil: int | None  # None only as a standard error
    risk_reduction_factor: float | None
    simplified_pfd: float | None
    cost_rate: float | None
    inspection_rate: float
    subsystems: list[SubsystemMetrics]


def sil_of(pfd: float) -> int:
    """The safety integrity level in whose band an average PFD lies, from 0 to 4."""
    return sum(pfd < limit for limit in SIL_LIMITS)


def risk_reduction_of(pfd: float) -> float | None:
    """1/PFD; None if that is infinite."""
    return 1 / pfd if pfd > 1e-300 else None
