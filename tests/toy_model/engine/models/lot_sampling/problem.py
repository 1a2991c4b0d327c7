from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    defective_share: float
    test_cost: float
    loss: float


@dataclass(frozen=True)
class Policy:
    sample_size: int


@dataclass(frozen=True)
class Metrics:
    expected_saving: float
    rejection_probability: float
