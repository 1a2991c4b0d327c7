"""The distributions that a request may give, selected by `type`."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine import distributions as engine
from schemas.fields import LARGEST, NonNegative, Positive, PositiveProbability, Probability, Real, Schema, fault

MAX_KNOTS = 500
MAX_COMPONENTS = 50

Shape = Annotated[float, Field(strict=True, ge=0.02, le=1e6)]
HazardRatio = Annotated[float, Field(strict=True, ge=1e-9, le=LARGEST)]
Table = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_KNOTS)]


def check_order(values: Sequence[float], *path: str | int, strictly: bool = False) -> None:
    """For validators: refuses the first entry of the list at `path` that is out of order."""
    for index in range(1, len(values)):
        earlier, later = values[index - 1], values[index]
        if later < earlier or (strictly and later == earlier):
            wanted = "in rising order, each once" if strictly else "in rising order"
            raise fault(f"{later:.12g} comes after {earlier:.12g}: list these {wanted}", *path, index)


def check_table(times: list[float], values: list[float], strictly: bool, noun: str = "rate") -> None:
    """For validators: refuses `times` that do not rise from 0, or that lack a value each in the field `noun` + "s"."""
    if times[0] != 0:
        raise fault(f"the first time must be 0: begin the table there, with a {noun} of 0 if need be", "times", 0)
    check_order(times, "times", strictly=strictly)
    if len(values) != len(times):
        raise fault(f"there are {len(values)} {noun}s for {len(times)} times: give one for each", f"{noun}s")


def _scale_hazard(base: engine.Distribution, ratio: float) -> engine.Distribution:
    """`base` with its hazard multiplied by `ratio`, in the simplest form: the models have fast paths for those."""
    if ratio == 1:
        return base
    if isinstance(base, engine.Exponential):
        return engine.Exponential(base.rate * ratio)
    if isinstance(base, engine.HazardScaled):
        return engine.HazardScaled(base.base, base.ratio * ratio)
    return engine.HazardScaled(base, ratio)


class _Family(Schema):
    relative_risk: HazardRatio = 1.0
    """So many times the risk at every age, which raises the lifetime risk too. It is applied last."""
    hazard_ratio: HazardRatio = 1.0
    """Multiplies the hazard before `upper` and `lifetime_risk` are applied, so it leaves those as they are."""
    upper: Positive | None = None
    """It is known to happen by this time."""
    lifetime_risk: PositiveProbability = 1.0
    """The chance that it happens at all."""

    @abstractmethod
    def _unmodified(self) -> engine.Distribution: ...

    def _scaled(self) -> engine.Distribution:
        return _scale_hazard(self._unmodified(), self.hazard_ratio)

    def to_engine(self) -> engine.Distribution:
        """The family with `hazard_ratio`, `upper`, `lifetime_risk` and `relative_risk` applied, in that order."""
        built = self._scaled()
        if self.upper is not None and self.upper < built.end:
            built = engine.RightTruncated(built, self.upper)
        if self.lifetime_risk < 1:
            built = engine.AtRisk(built, self.lifetime_risk)
        return _scale_hazard(built, self.relative_risk)

    def _check(self) -> None:
        """A family's own rules, which must hold before it can be built."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self._check()
        if self.upper is not None:
            with np.errstate(all="ignore"):
                if not self._scaled().log_survival_at(self.upper) < -1e-250:
                    raise fault(f"it has no chance of happening by {self.upper:.12g}: raise or remove this", "upper")
        return self


class Exponential(_Family):
    """A constant hazard: no ageing. Give `rate` or `mean`."""

    type: Literal["exponential"]
    rate: Positive | None = None
    """Events per unit time."""
    mean: Positive | None = None
    """The mean time, 1/rate."""

    def _check(self) -> None:
        if (self.rate is None) == (self.mean is None):
            raise fault('give one of "rate" and "mean", and not both', "rate")

    def _unmodified(self) -> engine.Distribution:
        return engine.Exponential(self.rate or 1 / (self.mean or math.nan))


class Weibull(_Family):
    """The usual model of wear-out or early failure, with survival exp(−(t/scale)^shape)."""

    type: Literal["weibull"]
    shape: Shape
    """Above 1 it wears out; below 1 its hazard falls with age."""
    scale: Positive
    """The time by which 63% have happened."""

    def _unmodified(self) -> engine.Distribution:
        return engine.Weibull(self.shape, self.scale)


class Gamma(_Family):
    """A sum of several random steps, with mean shape·scale."""

    type: Literal["gamma"]
    shape: Shape
    """The larger, the more regular; 1 is the exponential."""
    scale: Positive
    """The mean divided by the shape."""

    def _unmodified(self) -> engine.Distribution:
        return engine.Gamma(self.shape, self.scale)


class LogLogistic(_Family):
    """A long-tailed time, with survival 1/(1 + (t/scale)^shape)."""

    type: Literal["loglogistic"]
    shape: Shape
    """The larger, the more regular; at 1 or below the mean is infinite."""
    scale: Positive
    """The median."""

    def _unmodified(self) -> engine.Distribution:
        return engine.LogLogistic(self.shape, self.scale)


class LogNormal(_Family):
    """The logarithm is normal."""

    type: Literal["lognormal"]
    mu: Annotated[float, Field(strict=True, ge=-70, le=70)]
    """The mean of the natural logarithm: the median is exp(mu)."""
    sigma: Annotated[float, Field(strict=True, ge=1e-6, le=20)]
    """The standard deviation of the natural logarithm."""

    def _unmodified(self) -> engine.Distribution:
        return engine.LogNormal(self.mu, self.sigma)


class Normal(_Family):
    """A normal distribution, truncated at 0."""

    type: Literal["normal"]
    mean: Real
    """Before truncation."""
    sd: Positive
    """The standard deviation, before truncation."""

    def _check(self) -> None:
        if self.mean < -30 * self.sd:
            raise fault("nothing is left above 0: raise the mean, or check its sign", "mean")
        if self.sd < 1e-9 * self.mean:
            raise fault('this is under a billionth of the mean: use {"type": "fixed", "value": …}', "sd")

    def _unmodified(self) -> engine.Distribution:
        return engine.Normal(self.mean, self.sd)


class Uniform(_Family):
    """Equally likely anywhere from `low` to `high`."""

    type: Literal["uniform"]
    low: NonNegative
    """The minimum."""
    high: Positive
    """The maximum."""

    def _check(self) -> None:
        if self.high <= self.low:
            raise fault(f'this must be above "low" ({self.low:.12g}); for one known value use type "fixed"', "high")

    def _unmodified(self) -> engine.Distribution:
        return engine.Uniform(self.low, self.high)


class Gompertz(_Family):
    """Hazard rate·exp(growth·t), as in adult mortality."""

    type: Literal["gompertz"]
    rate: Positive
    """The hazard at time 0."""
    growth: Real
    """The hazard's relative growth per unit time."""

    def _unmodified(self) -> engine.Distribution:
        is_flat = abs(self.growth) < 1e-20 * self.rate
        return engine.Exponential(self.rate) if is_flat else engine.Gompertz(self.rate, self.growth)


class Fixed(_Family):
    """One known value, such as a P-F interval or a threshold."""

    type: Literal["fixed"]
    value: Positive
    """The value."""

    def _unmodified(self) -> engine.Distribution:
        return engine.Fixed(self.value)


class PiecewiseConstant(_Family):
    """A hazard in steps, as in an age-banded table."""

    type: Literal["piecewise_constant"]
    times: Table
    """Where each step begins; the first is 0."""
    rates: Table
    """The hazard from each time on; the last goes on for ever."""

    def _check(self) -> None:
        check_table(self.times, self.rates, strictly=True)

    def _unmodified(self) -> engine.Distribution:
        return engine.PiecewiseHazard.constant(self.times, self.rates)


class PiecewiseLinear(_Family):
    """A hazard drawn as straight lines between points."""

    type: Literal["piecewise_linear"]
    times: Table
    """The first is 0; a repeated time is a jump."""
    rates: Table
    """The hazard at each time; constant after the last."""

    def _check(self) -> None:
        check_table(self.times, self.rates, strictly=False)

    def _unmodified(self) -> engine.Distribution:
        return engine.PiecewiseHazard.linear(self.times, self.rates)


class Component(Schema):
    weight: Probability
    """Its share of the population."""
    distribution: "Distribution"


class Mixture(_Family):
    """A population of several kinds."""

    type: Literal["mixture"]
    components: Annotated[list[Component], Field(min_length=1, max_length=MAX_COMPONENTS)]
    """The kinds; their weights sum to 1."""

    @property
    def size(self) -> int:
        """How many components it has, those of inner mixtures included."""
        inner = (part.distribution for part in self.components)
        return sum(1 + each.size if isinstance(each, Mixture) else 1 for each in inner)

    def _check(self) -> None:
        total = sum(part.weight for part in self.components)
        if abs(total - 1) > 1e-6:
            raise fault(f"the weights sum to {total:.12g}: make them sum to 1", "components")
        if self.size > MAX_COMPONENTS:
            raise fault(f"use at most {MAX_COMPONENTS} components, counting those of inner mixtures", "components")

    def _unmodified(self) -> engine.Distribution:
        parts = [part for part in self.components if part.weight > 0]
        total = sum(part.weight for part in parts)
        weights = tuple(part.weight / total for part in parts)
        return engine.Mixture(weights, tuple(part.distribution.to_engine() for part in parts))


Distribution = Annotated[
    Exponential
    | Weibull
    | Gamma
    | LogLogistic
    | LogNormal
    | Normal
    | Uniform
    | Gompertz
    | Fixed
    | PiecewiseConstant
    | PiecewiseLinear
    | Mixture,
    Field(discriminator="type"),
]

Component.model_rebuild()
Mixture.model_rebuild()
