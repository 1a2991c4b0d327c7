"""What a reader should know before acting on a lifetime's fit."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress

from engine.fit.regression import LIFETIME_RISK
from engine.fit.regression.covariates import Covariates
from schemas.distributions import Gompertz, LogLogistic
from schemas.fit.common import quoted
from schemas.fit.lifetimes.observed import at_values
from schemas.fit.lifetimes.records import by_unit
from schemas.fit.lifetimes.request import Distribution, FamilyName, FitLifetimeRequest
from schemas.fit.lifetimes.result import FitCandidate, FitLifetimeResult

FEW_FAILURES = 10  # with fewer, in all or for each covariate, the large-sample theory behind the intervals is rough
SOME_NEVER_FAIL = "its hazard falls so fast that some units would never fail"

_STILL_TO_FAIL = 0.1  # of the units at risk, at the oldest age, beyond which the survival has not levelled off
_INFLATION = 25  # of a coefficient's variance by the other covariates, which makes its interval five times as wide


def ranking_warnings(candidates: list[FitCandidate], timed_out: list[FamilyName]) -> list[str]:
    """A warning if the best family may have won only because others have no fit."""
    if timed_out:
        return [
            f"The time limit stopped the fit of {', '.join(timed_out)}, which may fit better than this answer. "
            'Name fewer "families", or send fewer "records" by joining equal ones with "count".'
        ]
    if len(candidates) == 1 or [each.family for each in candidates if each.aic is not None] != ["exponential"]:
        return []
    return [
        "Only the exponential has a fit, and it assumes that age makes no difference. That is an assumption: these "
        'records cannot show whether units wear out ("candidates" says why). Add "records" seen at other ages.'
    ]


def fit_warnings(distribution: Distribution, failures: int, oldest: float, left: float) -> list[str]:
    """`left` is the fitted share that outlives the `oldest` age in the records."""
    warnings = []
    if failures < FEW_FAILURES:
        warnings.append(
            f"With fewer than {FEW_FAILURES} failures, the intervals and the ranking of families are rough."
        )
    if left > 0.5 and distribution.lifetime_risk == 1:
        warnings.append(
            f"The records end at age {oldest:.4g}, which {left:.1%} of units outlive. "
            "Beyond it the answer rests on the choice of family, not on the records."
        )
    if isinstance(distribution, Gompertz) and distribution.growth < 0:
        warnings.append(f"In this fit {SOME_NEVER_FAIL}, so some models will ask for a horizon.")
    if isinstance(distribution, LogLogistic) and distribution.shape <= 1:
        warnings.append("This fit has an infinite mean, so some models will ask for a horizon.")
    if distribution.type == "uniform":
        warnings.append("A uniform fit rules out any life longer than its upper end, and has no intervals.")
    return warnings


def record_warnings(request: FitLifetimeRequest) -> Iterator[str]:
    """For fields of the records that were not used, or that may have been misunderstood."""
    records = [record for record in request.records if record.unit or record.covariates]
    if not request.covariates and any(record.covariates for record in records):
        yield 'The records have "covariates", but none was fitted: name them in the request\'s "covariates".'
    if request.repair:
        records, units = request.records, by_unit(request.records)
        if unended := [str(unit) for unit, own in units.items() if records[own[-1]].upper is not None]:
            yield (
                f"No record ends the observation of {quoted(unended)}, so it was taken to end at the last failure. If "
                "it went on, failures look too frequent: add a record with the age reached, and no failure."
            )
        if changing := [str(unit) for unit, own in units.items() if _covariates_change(request, own)]:
            named = quoted(changing, "and")
            yield f"The covariates of {named} change. Each value was taken to hold since the record before."
        return
    counts = Counter(record.unit for record in records if record.unit is not None)
    if repeated := [unit for unit, count in counts.items() if count > 1]:
        yield (
            f"Each record of {quoted(repeated, 'and')} was fitted as another life from new. If they are one unit's "
            'repeated failures, at ages since new, add "repair": "minimal".'
        )


def _covariates_change(request: FitLifetimeRequest, indexes: list[int]) -> bool:
    values = [request.records[index].covariates or {} for index in indexes]
    return any(each[name] != values[0][name] for name in request.covariates for each in values)


def fixed_warnings(request: FitLifetimeRequest, candidates: list[FitCandidate]) -> Iterator[str]:
    """For a fixed value that may not have been meant for the family that won."""
    best, names = candidates[0].family, [name for name in request.fixed if name != LIFETIME_RISK]
    own = request.fixed_in(best)
    if names and not own:
        yield f'The best family, {best}, has no {quoted(names)}, so "fixed" had no effect on this answer.'
    elif others := [each.family for each in candidates[1:] if own.keys() & request.fixed_in(each.family).keys()]:
        yield (
            f"{quoted(list(own), 'and')} was fixed for {best}, which fits best, and for {' and '.join(others)}, "
            'where it means something else. Name the family that the value is for in "families".'
        )


def lifetime_risk_warnings(request: FitLifetimeRequest, result: FitLifetimeResult) -> Iterator[str]:
    """For a fitted lifetime risk that the records do not show well."""
    if not request.lifetime_risk or LIFETIME_RISK in request.fixed:
        return
    if result.distribution.lifetime_risk == 1:
        yield (
            'The best estimate of "lifetime_risk" is 1: the records do not show that any unit is spared, nor rule it '
            "out. It has no interval, and the other intervals take it as known."
        )
        return
    typical, oldest = (
        at_values(result.distribution, result.hazard_ratios, result.observed.covariates),
        result.observed.times[-1],
    )
    if (left := typical.model_copy(update={LIFETIME_RISK: 1.0}).to_engine().survival_at(oldest)) > _STILL_TO_FAIL:
        yield (
            f"The records end at age {oldest:.4g}, when {left:.0%} of the units that will fail have yet to. "
            '"lifetime_risk" then rests on the choice of family, not on the records.'
        )


def covariate_warnings(covariates: Covariates, result: FitLifetimeResult) -> Iterator[str]:
    """For hazard ratios that are poorly determined, and a `distribution` that is no real unit's."""
    names = covariates.names
    if outside := list(compress(names, covariates.distances)):
        yield (
            f'"distribution" is for a unit with every covariate at 0, which is outside the values of '
            f'{quoted(outside, "and")}. Do not use it alone: give a plan or a roster "hazard_ratios" too.'
        )
    if (far := covariates.far_from_zero) is not None and any(each.aic is None for each in result.candidates):
        cure = covariates.advice_to_centre(far)
        yield f"Some families may lack a fit only because 0 is so far off: to try them, {cure}."
    if FEW_FAILURES <= result.failures < FEW_FAILURES * len(names):
        yield f"With fewer than {FEW_FAILURES} failures for each covariate, the hazard ratios and intervals are rough."
    if related := list(compress(names, covariates.inflation > _INFLATION)):
        yield f"The records can hardly tell which of {quoted(related, 'and')} has the effect, as they vary together."
