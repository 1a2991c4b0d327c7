"""What the fit of one family to lifetimes gives."""

from dataclasses import dataclass, field

ONE_AGE = (
    "no finite fit exists, because one age at failure agrees with every record, which leaves the spread unknown: "
    'add records, or use "exponential"'
)
NO_MAXIMUM = (
    "no finite fit exists, because the likelihood has no maximum and its parameters grow without limit: "
    "add records, or use another family"
)


class NoEstimate(Exception):
    """The records give no usable estimate in this family, however long the search. The text says why."""


@dataclass(frozen=True)
class LifetimeEstimate:
    parameters: dict[str, float]  # where every covariate is 0
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    free_parameters: int
    hazard_ratios: dict[str, float] = field(default_factory=dict)  # per unit of each covariate
    ratio_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def aic(self) -> float:
        return 2 * self.free_parameters - 2 * self.log_likelihood
