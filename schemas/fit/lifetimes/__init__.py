"""fit/lifetime: each family's fit to the records, and their ranking."""

import math
from contextlib import suppress

from pydantic import ValidationError

from engine.core import Deadline, Refusal
from engine.fit.lifetime import LifetimeFitter
from engine.fit.lifetime_estimate import LifetimeEstimate, NoEstimate
from engine.fit.regression import RegressionFitter
from engine.fit.regression.covariates import Covariates
from engine.numerics.newton import OutOfTime
from schemas.covariates import LARGEST_RATIO, log_hazard_ratio
from schemas.fields import LARGEST, SMALLEST
from schemas.fit.lifetimes import warnings
from schemas.fit.lifetimes.observed import at_values, mean_covariates, observed_of
from schemas.fit.lifetimes.records import by_unit
from schemas.fit.lifetimes.request import DISTRIBUTION, Distribution, FamilyName, FitLifetimeRequest
from schemas.fit.lifetimes.result import FitCandidate, FitLifetimeIntervals, FitLifetimeResult

_MAX_FAMILY_SHARE = 0.8  # of the time left, for one family, which may take three times its even share
_CURVE_SHARE = 0.2  # of the time left, for the observed curve, which is only for display
_MAX_LOG_RATIO = 0.9 * math.log(LARGEST_RATIO)  # at the means, which leaves room for the other subjects of a roster
_LARGE_LOG_RATIO = 10  # a smaller one, from a covariate's mean to 0, is not what put a parameter out of range
_TOO_EXTREME = "its best parameters are too extreme for the models: use another family"


def lifetime(request: FitLifetimeRequest, deadline: Deadline) -> FitLifetimeResult:
    """Fit lifetime distributions to exact, censored and truncated records, and rank them."""
    records, covariates = request.to_engine(), None
    fitter: LifetimeFitter | RegressionFitter
    if request.covariates or request.lifetime_risk or request.fixed:
        fitter = RegressionFitter(records, request.covariates, request.fixed, request.lifetime_risk)
        covariates = fitter.covariates if request.covariates else None
    else:
        fitter = LifetimeFitter(records)
    families, means = request.chosen_families, mean_covariates(request, records)
    candidates, timed_out, faults = [], [], {}
    for done, family in enumerate(families):
        deadline.report(done, len(families))
        share = min(_MAX_FAMILY_SHARE, 3 / (len(families) - done))
        try:
            estimate = fitter.fit(family, request.confidence, deadline.share(share))
            fault = _out_of_range_at_zero(family, estimate, covariates, means) if covariates else None
            faults[family] = fault
            candidates.append(_candidate(family, estimate, request, fault))
        except (NoEstimate, OutOfTime) as error:
            candidates.append(FitCandidate(family=family, error=str(error)))
            timed_out += [family] * isinstance(error, OutOfTime)
        except (ValidationError, ArithmeticError):
            candidates.append(FitCandidate(family=family, error=_TOO_EXTREME))
    candidates.sort(key=lambda candidate: math.inf if candidate.aic is None else candidate.aic)
    best = candidates[0]
    if best.distribution is None:
        raise faults.get(best.family) or _no_fit(candidates, covariates)
    observed = observed_of(request, records, best.distribution, best.hazard_ratios, means, deadline.share(_CURVE_SHARE))
    result = FitLifetimeResult(
        **best.model_dump(include={"distribution", "hazard_ratios", "log_likelihood", "aic", "intervals"}),
        time_unit=request.time_unit,
        confidence=request.confidence,
        candidates=candidates,
        units=_repaired_units(request) if request.repair else int(records.count.sum()),
        failures=int(records.failures),
        observed=observed,
        read=request.read,
        warnings=[],
    )
    found = [
        *request.file_warnings,
        *warnings.record_warnings(request),
        *warnings.ranking_warnings(candidates, timed_out),
        *warnings.fixed_warnings(request, candidates),
        *warnings.fit_warnings(best.distribution, result.failures, observed.times[-1], observed.fitted[-1]),
        *warnings.lifetime_risk_warnings(request, result),
        *(warnings.covariate_warnings(covariates, result) if covariates else ()),
    ]
    return result.model_copy(update={"warnings": found})


def _distribution(family: FamilyName, estimate: LifetimeEstimate) -> Distribution:
    return DISTRIBUTION.validate_python({"type": family, **estimate.parameters})


def _candidate(
    family: FamilyName, estimate: LifetimeEstimate, request: FitLifetimeRequest, fault: Refusal | None
) -> FitCandidate:
    """One with a `fault` keeps its rank, so that the place of a covariate's 0 cannot hand the answer to a worse fit."""
    if estimate.parameters.get("growth", 0) < 0 and request.families is None and "growth" not in request.fixed:
        raise NoEstimate(f'{warnings.SOME_NEVER_FAIL}: name it in "families" to allow that')
    if fault:
        return FitCandidate(family=family, log_likelihood=estimate.log_likelihood, aic=estimate.aic, error=fault.detail)
    return FitCandidate(
        family=family,
        distribution=_distribution(family, estimate),
        hazard_ratios=estimate.hazard_ratios,
        log_likelihood=estimate.log_likelihood,
        aic=estimate.aic,
        intervals=FitLifetimeIntervals(hazard_ratios=estimate.ratio_intervals, **estimate.intervals),
    )


def _out_of_range_at_zero(
    family: FamilyName, estimate: LifetimeEstimate, covariates: Covariates, means: dict[str, float]
) -> Refusal | None:
    """The covariate to blame if a roster could not take this fit. Raises `NoEstimate` if none is to blame."""
    ratios = estimate.hazard_ratios
    for index, ratio in enumerate(ratios.values()):
        if not SMALLEST <= ratio <= LARGEST:
            return covariates.refusal(index, "has a ratio per unit that is out of range: multiply its values by 1000")
    if abs(log_hazard_ratio(ratios, means)) < _MAX_LOG_RATIO:
        with suppress(ValidationError):
            at_values(_distribution(family, estimate), ratios, means)
            return None
    shifts = [abs(means[name] * math.log(ratio)) for name, ratio in ratios.items()]
    index = shifts.index(max(shifts))
    if not covariates.distances[index] or shifts[index] < _LARGE_LOG_RATIO:
        raise NoEstimate(_TOO_EXTREME)
    return covariates.refusal(
        index, f"is so far from 0 that the lifetime at 0 is out of range: {covariates.advice_to_centre(index)}"
    )


def _no_fit(candidates: list[FitCandidate], covariates: Covariates | None) -> Refusal:
    reasons = {each.error: [other.family for other in candidates if other.error == each.error] for each in candidates}
    detail = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
    if covariates and (far := covariates.far_from_zero) is not None and covariates.advice_to_centre(far) in detail:
        return Refusal(f"/covariates/{far}", detail)
    return Refusal("/records", detail)


def _repaired_units(request: FitLifetimeRequest) -> int:
    """A record that is only an end may stand for several units."""
    lasts = (request.records[own[-1]] for own in by_unit(request.records).values())
    return sum(last.count if last.upper is None else 1 for last in lasts)
