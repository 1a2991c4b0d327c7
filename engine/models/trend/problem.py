"""The inputs and outputs of the trend model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float


@dataclass(frozen=True)
class Problem:
    rate: Normal
    volatility: float  # σ
    noise: float
    limit: float
    sign: int  # 1 if the level must stay below the limit, −1 if above
    history: tuple[tuple[float, float], ...]  # each reading's time and level, in any order
    start: float


@dataclass(frozen=True)
class Metrics:
    risk: float
    level: Normal | None  # None in the long run
