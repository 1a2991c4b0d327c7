"""The result of fit/lifetime."""

from typing import Annotated

from pydantic import ConfigDict, Field

from schemas.fields import Schema, is_empty
from schemas.fit.common import Intervals, Read
from schemas.fit.lifetimes.request import Distribution, FamilyName
from schemas.planning.requests import TimeUnit

_ByCovariate = Annotated[dict[str, float], Field(exclude_if=is_empty)]


class FitLifetimeIntervals(Schema):
    """The limits of each of the distribution's parameters, under its name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: Intervals = Field(init=False)

    hazard_ratios: Annotated[Intervals, Field(exclude_if=is_empty)] = Field(default_factory=dict)
    """By covariate."""

    @property
    def parameters(self) -> Intervals:
        return self.__pydantic_extra__


class FitCandidate(Schema):
    """One family's fit, or the reason why it has none."""

    family: FamilyName
    aic: float | None = None
    """Twice the free parameters less twice the log-likelihood: lower is better, and a gap under 2 says little."""
    log_likelihood: float | None = None
    error: str | None = None
    """Why it has no fit."""
    distribution: Distribution | None = None
    hazard_ratios: _ByCovariate = Field(default_factory=dict)
    intervals: FitLifetimeIntervals | None = None


class FitObserved(Schema):
    """The Kaplan-Meier or Turnbull curve beside the fitted one, both for a unit that is sound at the first time."""

    times: list[float]
    survival: list[float]
    """The share that the records alone show to last beyond each time."""
    fitted: list[float]
    """The same under `distribution`."""
    covariates: _ByCovariate = Field(default_factory=dict)
    """Their means. Every curve is for a unit with these, to which the records were adjusted by `hazard_ratios`."""
    mean_failures: Annotated[list[float] | None, Field(exclude_if=is_empty)] = None
    """Under minimal repair: the failures per unit by each time. `survival` is then the chance of none."""
    fitted_mean_failures: Annotated[list[float] | None, Field(exclude_if=is_empty)] = None
    """The same under `distribution`."""


class FitLifetimeResult(Schema):
    distribution: Distribution
    """The best by AIC, ready to paste into a model. With covariates, it is for a unit in which all are 0."""
    hazard_ratios: _ByCovariate = Field(default_factory=dict)
    """The factor on the hazard for each unit of each covariate. A roster takes it as it is."""
    time_unit: Annotated[TimeUnit | None, Field(exclude_if=is_empty)] = None
    """The unit of its ages, if the request gave one or its file had dates."""
    log_likelihood: float
    aic: float
    intervals: FitLifetimeIntervals
    """The lower and upper confidence limit of each parameter that was fitted."""
    confidence: float
    candidates: list[FitCandidate]
    """Every family tried, best first; those without a fit come last."""
    units: int
    failures: int
    observed: FitObserved
    read: Read
    warnings: list[str]
