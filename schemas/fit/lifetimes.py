"""The request and result of fit/lifetime."""

import math
from typing import Annotated, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from engine.core import Deadline, Refusal
from engine.fit.lifetime import LifetimeFitter, NoEstimate
from engine.fit.records import Records
from engine.fit.turnbull import observed_curve
from engine.numerics.newton import OutOfTime
from schemas.distributions import Exponential, Gamma, Gompertz, LogLogistic, LogNormal, Normal, Uniform, Weibull
from schemas.fields import SMALLEST, WHOLE, NonNegative, Schema, fault, is_empty, with_example
from schemas.fit.common import MAX_RECORDS, WITHOUT_DEFAULTS, Confidence, FitRequest, Intervals, Read
from schemas.planning.requests import TimeUnit

MAX_COUNT = 10**9
FEW_FAILURES = 10  # with fewer, the large-sample theory behind the intervals and AIC gets a warning
_MAX_FAMILY_SHARE = 0.8  # of the time left, for one family, which may take three times its even share
_CURVE_SHARE = 0.2  # of the time left, for the observed curve, which is only for display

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

_DISTRIBUTION: TypeAdapter[Distribution] = TypeAdapter(Distribution)
_SOME_NEVER_FAIL = "its hazard falls so fast that some units would never fail"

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


class FitRecord(Schema):
    """What is known of one unit's life, or of several alike."""

    lower: NonNegative
    """The age at which it was last known to be sound; 0 if it had failed when first seen."""
    upper: NonNegative | None = None
    """The age by which it had failed: equal to `lower` if known exactly, null if it is still sound."""
    entry: NonNegative = 0.0
    """The age at which observation began, if units that failed before then were never recorded."""
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_COUNT), WHOLE] = 1
    """How many units this stands for."""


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

    @model_validator(mode="after")
    def _ages_are_in_order(self) -> Self:
        for index, record in enumerate(self.records):
            if record.upper is not None and record.upper < record.lower:
                detail = f'{record.upper:.12g} is below "lower" ({record.lower:.12g}): swap them, or correct one'
                raise fault(detail, "records", index, "upper")
            if record.upper is not None and record.upper < SMALLEST:
                remedy = "give the age by which it had failed, or leave out a unit that never worked"
                raise fault(f"nothing fails at age 0: {remedy}", "records", index, "upper")
            if record.entry > record.lower:
                detail = f'{record.entry:.12g} is above "lower" ({record.lower:.12g}): a unit is sound on entry'
                raise fault(f'{detail}, so lower this, or raise "lower" to it', "records", index, "entry")
        return self

    def to_engine(self) -> Records:
        """The records as columns, with an infinite `upper` for a unit that is still sound."""
        rows = [(r.lower, math.inf if r.upper is None else r.upper, r.entry, r.count) for r in self.records]
        return Records(*np.array(rows, dtype=float).T.copy())


class FitCandidate(Schema):
    """One family's fit, or the reason why it has none."""

    family: FamilyName
    aic: float | None = None
    """Twice the number of parameters less twice the log-likelihood: lower is better, and a gap under 2 says little."""
    log_likelihood: float | None = None
    error: str | None = None
    """Why it has no fit."""
    distribution: Distribution | None = None
    intervals: Intervals | None = None


class FitObserved(Schema):
    """The Kaplan-Meier or Turnbull curve beside the fitted one, both for a unit that is sound at the first time."""

    times: list[float]
    survival: list[float]
    """The share that the records alone show to last beyond each time."""
    fitted: list[float]
    """The same under `distribution`."""


class FitLifetimeResult(Schema):
    distribution: Distribution
    """The best by AIC, ready to paste into a model."""
    time_unit: Annotated[TimeUnit | None, Field(exclude_if=is_empty)] = None
    """The unit of its ages, if the request gave one or its file had dates."""
    log_likelihood: float
    aic: float
    intervals: Intervals
    """The lower and upper confidence limit of each parameter."""
    confidence: float
    candidates: list[FitCandidate]
    """Every family tried, best first; those without a fit come last."""
    units: int
    failures: int
    observed: FitObserved
    read: Read
    warnings: list[str]


def lifetime(request: FitLifetimeRequest, deadline: Deadline) -> FitLifetimeResult:
    """Fit lifetime distributions to exact, censored and truncated records, and rank them."""
    records = request.to_engine()
    fitter = LifetimeFitter(records)
    families = list(dict.fromkeys(request.families or DEFAULT_FAMILIES))
    candidates, timed_out = [], []
    for done, family in enumerate(families):
        deadline.report(done, len(families))
        share = min(_MAX_FAMILY_SHARE, 3 / (len(families) - done))
        try:
            candidates.append(_candidate(fitter, family, request, deadline.share(share)))
        except OutOfTime as error:
            candidates.append(FitCandidate(family=family, error=str(error)))
            timed_out.append(family)
    candidates.sort(key=lambda candidate: math.inf if candidate.aic is None else candidate.aic)
    best = candidates[0]
    if best.distribution is None:
        reasons = {
            each.error: [other.family for other in candidates if other.error == each.error] for each in candidates
        }
        raise Refusal("/records", "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items()))
    curve = observed_curve(records, deadline.share(_CURVE_SHARE))
    log_survival = best.distribution.to_engine().log_survival(curve.times)
    fitted = np.exp(log_survival - log_survival[0])
    failures = int(records.count[records.failed].sum())
    warnings = _warnings(best.distribution, failures, float(curve.times[-1]), float(fitted[-1]))
    return FitLifetimeResult(
        **best.model_dump(include={"distribution", "log_likelihood", "aic", "intervals"}),
        time_unit=request.time_unit,
        confidence=request.confidence,
        candidates=candidates,
        units=int(records.count.sum()),
        failures=failures,
        observed=FitObserved(times=curve.times.tolist(), survival=curve.survival.tolist(), fitted=fitted.tolist()),
        read=request.read,
        warnings=request.file_warnings + _ranking_warnings(candidates, timed_out) + warnings,
    )


def _candidate(
    fitter: LifetimeFitter, family: FamilyName, request: FitLifetimeRequest, deadline: Deadline
) -> FitCandidate:
    try:
        estimate = fitter.fit(family, request.confidence, deadline)
        distribution = _DISTRIBUTION.validate_python({"type": family, **estimate.parameters})
        if isinstance(distribution, Gompertz) and distribution.growth < 0 and request.families is None:
            raise NoEstimate(f'{_SOME_NEVER_FAIL}: name it in "families" to allow that')
        return FitCandidate(
            family=family,
            distribution=distribution,
            log_likelihood=estimate.log_likelihood,
            aic=estimate.aic,
            intervals=estimate.intervals,
        )
    except NoEstimate as error:
        return FitCandidate(family=family, error=str(error))
    except (ValidationError, ArithmeticError):
        detail = "its best parameters are too extreme for the models: use another family"
        return FitCandidate(family=family, error=detail)


def _ranking_warnings(candidates: list[FitCandidate], timed_out: list[FamilyName]) -> list[str]:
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


def _warnings(distribution: Distribution, failures: int, oldest: float, left: float) -> list[str]:
    warnings = []
    if failures < FEW_FAILURES:
        warnings.append(
            f"With fewer than {FEW_FAILURES} failures, the intervals and the ranking of families are rough."
        )
    if left > 0.5:
        warnings.append(
            f"The records end at age {oldest:.4g}, which {left:.1%} of units outlive. "
            "Beyond it the answer rests on the choice of family, not on the records."
        )
    if isinstance(distribution, Gompertz) and distribution.growth < 0:
        warnings.append(f"In this fit {_SOME_NEVER_FAIL}, so some models will ask for a horizon.")
    if isinstance(distribution, LogLogistic) and distribution.shape <= 1:
        warnings.append("This fit has an infinite mean, so some models will ask for a horizon.")
    if distribution.type == "uniform":
        warnings.append("A uniform fit rules out any life longer than its upper end, and has no intervals.")
    return warnings
