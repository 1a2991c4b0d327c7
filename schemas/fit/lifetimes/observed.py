"""What the records show by themselves, beside a fit."""

import math

import numpy as np

from engine.core import Deadline
from engine.fit.records import Records
from engine.fit.repeated_failures import mean_failures
from engine.fit.turnbull import observed_curve
from schemas.covariates import at_ratios, log_hazard_ratio
from schemas.fit.lifetimes.request import Distribution, FitLifetimeRequest
from schemas.fit.lifetimes.result import FitObserved


def at_values(distribution: Distribution, hazard_ratios: dict[str, float], values: dict[str, float]) -> Distribution:
    """The distribution of a unit with these covariates. Raises `ValidationError` or `OverflowError` if out of range."""
    return at_ratios(distribution, math.exp(log_hazard_ratio(hazard_ratios, values))) if hazard_ratios else distribution


def mean_covariates(request: FitLifetimeRequest, records: Records) -> dict[str, float]:
    """Over the units, or under minimal repair over the time observed, since a unit has a record for each failure."""
    weights = records.count * (records.lower - records.entry if request.repair else 1)
    return dict(zip(request.covariates, (records.covariates @ weights / weights.sum()).tolist(), strict=True))


def observed_of(
    request: FitLifetimeRequest,
    records: Records,
    distribution: Distribution,
    hazard_ratios: dict[str, float],
    values: dict[str, float],
    deadline: Deadline,
) -> FitObserved:
    """The curves for a unit with the mean covariates, `values`. Pooled units would make a right fit look wrong."""
    records = records.where(records.count > 0)
    differences = records.covariates - np.array(list(values.values()))[:, None]
    ratios = np.exp(np.log(list(hazard_ratios.values())) @ differences)
    typical = at_values(distribution, hazard_ratios, values)
    if request.repair:
        found = mean_failures(records, ratios, typical.to_engine())
        return FitObserved(
            times=found.times.tolist(),
            survival=np.exp(-found.observed).tolist(),
            fitted=np.exp(-found.fitted).tolist(),
            covariates=values,
            mean_failures=found.observed.tolist(),
            fitted_mean_failures=found.fitted.tolist(),
        )
    if hazard_ratios:
        records = records.at_equivalent_ages(ratios, typical.model_copy(update={"lifetime_risk": 1.0}).to_engine())
    curve = observed_curve(records, deadline)
    log_survival = typical.to_engine().log_survival(curve.times)
    fitted = np.exp(log_survival - log_survival[0])
    return FitObserved(
        times=curve.times.tolist(), survival=curve.survival.tolist(), fitted=fitted.tolist(), covariates=values
    )
