"""One fitted number, as the fits with undetermined parameters report it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    value: float
    interval: tuple[float, float] | None  # None if the data do not determine it
    is_zero: bool = False  # the likelihood is highest at 0, the end of its range
