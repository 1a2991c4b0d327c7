"""The request of fit/lifetime."""

import math
from typing import Annotated, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from engine.fit.families import parameter_names
from engine.fit.records import Records
from engine.fit.regression import LIFETIME_RISK
from schemas.covariates import CovariateNames
from schemas.distributions import Exponential, Gamma, Gompertz, LogLogistic, LogNormal, Normal, Uniform, Weibull
from schemas.errors import explain
from schemas.fields import Real, Switch, fault, is_empty, with_example
from schemas.fit.common import MAX_RECORDS, WITHOUT_DEFAULTS, Confidence, FitRequest, quoted
from schemas.fit.lifetimes.records import FitRecord, check_ages, spans_between_failures
from schemas.planning.requests import TimeUnit

FamilyName: TypeAlias = Literal[
    "exponential", "weibull", "gamma", "lognormal", "loglogistic", "normal", "gompertz", "uniform"
]
# A uniform's ends are the most extreme records, so AIC does not apply to it: it is fitted on request only.
DEFAULT_FAMILIES: list[FamilyName] = [name for name in get_args(FamilyName) if name != "uniform"]

Distribution = Annotated[
    Exponential | Weibull | Gamma | LogNormal | LogLogistic | Normal | Gompertz | Uniform,
    Field(discriminator="type"),
    WITHOUT_DEFAULTS,
]

DISTRIBUTION: TypeAdapter[Distribution] = TypeAdapter(Distribution)

EXAMPLE = {
    "records": [
        {"lower": 0, "upper": 180, "count": 1},
        {"lower": 180, "upper": 360, "count": 4},
        {"lower": 360, "upper": 540, "count": 7},
        {"lower": 540, "upper": 720, "count": 6},
        {"lower": 415, "upper": 415},
        {"lower": 720, "upper": None, "count": 11},
        {"lower": 900, "upper": 1080, "entry": 600, "count": 3},
        {"lower": 1080, "upper": None, "entry": 600, "count": 2},
    ]
}


class FitLifetimeRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    records: Annotated[list[FitRecord], Field(min_length=1, max_length=MAX_RECORDS)]
    """Units that failed and units that did not: leaving out the sound ones makes life look short."""
    families: Annotated[list[FamilyName], Field(min_length=1, max_length=20)] | None = None
    """The families to try; by default all but the uniform."""
    confidence: Confidence = 0.95
    """The confidence level of the intervals."""
    time_unit: Annotated[TimeUnit | None, Field(exclude_if=is_empty)] = None
    """The unit of the ages. It changes nothing in the fit, and comes back in the result."""
    covariates: Annotated[CovariateNames, Field(exclude_if=is_empty)] = Field(default_factory=list)
    """Names of columns, or of keys in each record's `covariates`. Each gets a hazard ratio."""
    lifetime_risk: Annotated[Switch, Field(exclude_if=is_empty)] = False
    """Also fit the share of units that ever fail."""
    fixed: Annotated[dict[str, Real], Field(exclude_if=is_empty)] = Field(default_factory=dict)
    """Parameters that are known, such as {"shape": 2.5}. By default, only the families that have them are tried."""
    repair: Annotated[Literal["minimal"] | None, Field(exclude_if=is_empty)] = None
    """With "minimal", the records are each `unit`'s repeated failures and the end of its record, at ages since new."""

    @property
    def chosen_families(self) -> list[FamilyName]:
        """Those named, or else the default ones that have the most of the fixed parameters."""
        if self.families:
            return list(dict.fromkeys(self.families))
        counts = {family: len(self.fixed_in(family)) for family in DEFAULT_FAMILIES}
        return [family for family, count in counts.items() if count == max(counts.values())]

    @property
    def has_lifetime_risk(self) -> bool:
        """Whether some units may never fail."""
        return self.lifetime_risk or LIFETIME_RISK in self.fixed

    def fixed_in(self, family: FamilyName) -> dict[str, float]:
        """The family's own parameters that are fixed."""
        return {name: self.fixed[name] for name in parameter_names(family) if name in self.fixed}

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        check_ages(self.records)
        self._check_options()
        self._check_fixed()
        self._check_covariates()
        if self.repair:
            list(spans_between_failures(self.records))
        return self

    def _check_options(self) -> None:
        if self.repair and self.has_lifetime_risk:
            path = ("lifetime_risk",) if self.lifetime_risk else ("fixed", LIFETIME_RISK)
            detail = "under minimal repair every unit fails at the same rate for its age, and no share is spared"
            raise fault(f'{detail}: remove this, or fit only first failures, without "repair"', *path)
        if self.families and "uniform" in self.families and (self.covariates or self.has_lifetime_risk or self.repair):
            detail = 'a uniform takes no "covariates", "lifetime_risk" or "repair", as its hazard has no bound'
            raise fault(f"{detail}: name another family", "families", self.families.index("uniform"))

    def _check_fixed(self) -> None:
        families = self.chosen_families
        known = list(dict.fromkeys(name for family in families for name in parameter_names(family)))
        for name in self.fixed:
            if name not in (*known, LIFETIME_RISK):
                detail = f'no family that is tried has this parameter: write {quoted(known)}, or change "families"'
                raise fault(detail, "fixed", name[:200])
        for family in families if self.fixed else ():
            own = self.fixed_in(family) | {name: self.fixed[name] for name in self.fixed.keys() & {LIFETIME_RISK}}
            try:
                DISTRIBUTION.validate_python(body := {"type": family, **own})
            except ValidationError as error:
                for each in explain(error, type(self), body):
                    if (name := each.pointer[1:]) in own:
                        raise fault(each.detail, "fixed", name) from None

    def _check_covariates(self) -> None:
        for index, name in enumerate(self.covariates):
            if name in self.covariates[:index]:
                raise fault(f'"{name}" is named twice: keep one', "covariates", index)
            lacking = [at for at, record in enumerate(self.records) if name not in (record.covariates or ())]
            if len(lacking) == len(self.records):
                raise fault(
                    f'no record has "{name}" in its "covariates": add it to each, or correct this', "covariates", index
                )
            if lacking:
                detail = f'this record has no "{name}": add it, or take it out of the request\'s "covariates"'
                raise fault(detail, "records", lacking[0], "covariates", name)

    def to_engine(self) -> Records:
        """The records as columns, with an infinite `upper` for a unit that is still sound."""
        sources = self.records
        if self.repair:
            spans = list(spans_between_failures(sources))
            columns = np.reshape([span[:4] for span in spans], (-1, 4)).T.copy()
            sources = [span.record for span in spans]
        else:
            uppers = [math.inf if r.upper is None else r.upper for r in sources]
            by_field = [r.lower for r in sources], uppers, [r.entry for r in sources], [r.count for r in sources]
            columns = np.array(by_field, dtype=float)
        values = [[(record.covariates or {})[name] for record in sources] for name in self.covariates]
        lower, upper, entry, count = columns
        return Records(lower, upper, entry, count, np.reshape(values, (len(values), len(sources))))
