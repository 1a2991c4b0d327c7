"""Proportional hazards: the covariates that a lifetime is fitted to, and that a plan reads from its subject."""

import math
from collections.abc import Mapping
from typing import Annotated, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from schemas.distributions import Distribution, Exponential, Gompertz, Weibull
from schemas.fields import LARGEST, Label, Positive, Real, fault

MAX_COVARIATES = 20
LARGEST_RATIO = 1e250  # that `at_ratios` may put into a distribution's parameters, which are checked in turn

_MODERATE = 1e6  # beyond this ratio, scaling a hazard after the fact loses digits
# The hours by which a tenth fail: from a minute to 1e8 years, or under an extreme ratio from an hour to 1,000 years.
_PLAUSIBLE_HOURS, _ORDINARY_HOURS = (1 / 60, 1e12), (1.0, 1e7)

DistributionT = TypeVar("DistributionT", bound=Distribution)


def _as_number(value: object) -> object:
    if isinstance(value, str):
        raise fault("write a number without quotes, or true or false. For named groups, give each a covariate, 0 or 1")
    return float(value) if isinstance(value, bool) else value


def _at_most_the_limit(values: object) -> object:
    if isinstance(values, dict) and len(values) > MAX_COVARIATES:
        raise fault(f"there are {len(values)} covariates: give at most {MAX_COVARIATES}")
    return values


_Value = Annotated[
    Real, BeforeValidator(_as_number, json_schema_input_type=Annotated[float, Field(ge=-LARGEST, le=LARGEST)] | bool)
]
_LIMITED = Field(max_length=MAX_COVARIATES), BeforeValidator(_at_most_the_limit)

CovariateName = Annotated[str, Field(min_length=1, max_length=200)]
CovariateNames = Annotated[list[Label], Field(max_length=MAX_COVARIATES)]
CovariateValues = Annotated[dict[CovariateName, _Value], *_LIMITED]
HazardRatios = Annotated[dict[CovariateName, Positive], *_LIMITED]


def log_hazard_ratio(ratios: Mapping[str, float], values: Mapping[str, float]) -> float:
    """The logarithm of the hazard at these values over that with every covariate at 0."""
    return math.fsum(values[name] * math.log(ratio) for name, ratio in ratios.items())


def at_ratios(distribution: DistributionT, hazard_ratio: float, relative_risk: float = 1.0) -> DistributionT:
    """The distribution with these multiplied into its own. Raises `ValidationError` if that is out of range.

    A covariate far from 0, such as a year, gives an extreme ratio. That goes into the parameters, where it can.
    """
    ratio = distribution.hazard_ratio * hazard_ratio
    changes = {"hazard_ratio": ratio, "relative_risk": distribution.relative_risk * relative_risk}
    if ratio > 0 and not 1 / _MODERATE <= ratio <= _MODERATE and (parameters := _absorbing(distribution, ratio)):
        changes |= {**parameters, "hazard_ratio": 1.0}
    return distribution.model_validate({**dict(distribution), **changes})  # type: ignore[return-value]


def is_plausible(lifetime: Distribution | None, log_ratio: float, unit_hours: float) -> bool:
    """Whether a subject can have this hazard ratio. It cannot if a year is counted from 0 on one side only.

    `lifetime` is None in a model that has none, and `unit_hours` is the length of its unit of time.
    """
    if lifetime is None or abs(log_ratio) > math.log(LARGEST_RATIO):
        return abs(log_ratio) <= math.log(_MODERATE)
    try:
        own = at_ratios(lifetime, math.exp(log_ratio)).model_copy(update={"lifetime_risk": 1.0})
    except ValidationError:
        return False
    with np.errstate(all="ignore"):
        hours = own.to_engine().quantile(0.1) * unit_hours
    is_moderate = abs(log_ratio) <= math.log(_MODERATE)
    shortest, longest = _PLAUSIBLE_HOURS if is_moderate else _ORDINARY_HOURS
    return shortest <= hours <= longest or (is_moderate and hours == math.inf)


def _absorbing(distribution: Distribution, ratio: float) -> dict[str, float]:
    match distribution:
        case Weibull():
            return {"scale": distribution.scale * math.exp(min(-math.log(ratio) / distribution.shape, 600))}
        case Exponential(mean=float(mean)):
            return {"mean": mean / ratio}
        case Exponential(rate=float(rate)) | Gompertz(rate=rate):
            return {"rate": rate * ratio}
    return {}
