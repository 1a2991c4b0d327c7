"""What the caller describes, decides and gets."""

from dataclasses import dataclass

from engine.distributions import Distribution

MIN_INTERVAL, MAX_INTERVAL = 1e-60, 1e60  # wider than the inputs' range; between them every rate is finite
MAX_ONSET_INTERVALS = 1e9  # an onset that comes later falls anywhere in its interval alike
SAME_AGE = 1e-14  # relative: an onset or a failure this near to an inspection is at it


@dataclass(frozen=True)
class Costs:
    inspection: float
    failure: float
    repair: float = 0.0


@dataclass(frozen=True)
class Problem:
    """A plant has a `defect_rate`, and a component an `onset`."""

    delay: Distribution
    costs: Costs | None
    defect_rate: float = 0.0
    onset: Distribution | None = None
    sensitivity: float = 1.0
    inspection_time: float = 0.0


@dataclass(frozen=True)
class Policy:
    interval: float | None = None  # running time; None: no inspection


@dataclass(frozen=True)
class Metrics:
    cost_rate: float | None
    failure_rate: float
    detection_probability: float
    inspection_rate: float

    @property
    def loss(self) -> float:
        """What is minimised: the cost rate or, without costs, the rate of inspections."""
        return self.inspection_rate if self.cost_rate is None else self.cost_rate
