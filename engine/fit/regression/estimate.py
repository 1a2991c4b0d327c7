"""The search for each family's maximum, and its parameters where every covariate is 0."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from engine.core import Deadline, Floats
from engine.fit.families import FAMILIES, parameter_names
from engine.fit.lifetime import first_maximum, has_spread
from engine.fit.lifetime_estimate import NO_MAXIMUM, ONE_AGE, LifetimeEstimate, NoEstimate
from engine.fit.records import Records
from engine.fit.regression.baseline import Baseline
from engine.fit.regression.covariates import Covariates
from engine.fit.regression.likelihood import RegressionLikelihood
from engine.fit.starts import WeibullStarts
from engine.fit.uniform import fit_uniform
from engine.numerics import newton

LIFETIME_RISK = "lifetime_risk"

_LOGITS = -40.0, 12.0  # outside these the lifetime risk is on its way to 0, or to the fit in which it is 1
_MAX_COEFFICIENT = 100.0  # the log-ratio per standard deviation beyond which a coefficient is diverging
_SHARES_AT_RISK = 0.0, 0.5  # of the sound units, at the starts for a lifetime risk
_SAME_VALUE = 1e-9  # of the log-likelihood per failure


class _Start(NamedTuple):
    """A Weibull as in `WeibullStarts`, which holds at the covariates' means."""

    k: float
    c: float
    coefficients: Floats
    logit: float


class RegressionFitter:
    """Holds what the families share. Raises `Refusal` for records that no family can fit.

    `names` are those of the records' covariates. `fixed` may hold the lifetime risk, which is then not fitted.
    """

    def __init__(self, records: Records, names: Sequence[str], fixed: Mapping[str, float], fits_risk: bool) -> None:
        self._records = records = records.where(
            (records.count > 0) & (records.failed | (records.lower > records.entry))
        )
        self._has_spread, self._fixed, self._unit = has_spread(records), fixed, records.typical_age
        self._risk = fixed.get(LIFETIME_RISK, None if fits_risk else 1.0)
        self.covariates = Covariates(names, records.covariates)
        has_free_level = not any(family.by_coordinate[-1] in fixed for family in FAMILIES.values())
        if names and (has_free_level or self.covariates.far_from_zero is None):  # otherwise no such family is fitted
            self.covariates.check_overlap(records, has_free_level)
        self._weibulls: dict[float | None, _Start | None] = {}

    def fit(self, name: str, confidence: float, deadline: Deadline) -> LifetimeEstimate:
        """The family's best fit, in the records' unit of time. Raises `NoEstimate`, or `OutOfTime` at the deadline."""
        if name != "exponential" and not self._has_spread and self._fixed.keys().isdisjoint(parameter_names(name)):
            raise NoEstimate(ONE_AGE)
        if name == "uniform":
            return fit_uniform(self._records, self._fixed, deadline)
        baseline = Baseline(FAMILIES[name], self._fixed, self._unit)
        if not _is_centred(baseline) and (far := self.covariates.far_from_zero) is not None:
            raise NoEstimate(
                "this fit depends on where the covariates are 0, which is far outside the records: "
                + self.covariates.advice_to_centre(far)
            )
        risk, reached = self._risk, self._maximum(baseline, self._risk, deadline)
        if risk is None and (certain := self._maximum(baseline, 1.0, deadline)).value > reached.value - _SAME_VALUE:
            risk, reached = 1.0, certain
        if isinstance(reached, newton.NoMaximum):
            raise NoEstimate(self._why_no_maximum(baseline, reached))
        return self._estimate(baseline, reached, risk, confidence)

    def _why_no_maximum(self, baseline: Baseline, reached: newton.NoMaximum) -> str:
        if baseline.fixed and reached.value == -math.inf:
            return 'under the values in "fixed" these records are all but impossible: check them, and the unit of time'
        fewer = ['name fewer "covariates"'] * bool(self.covariates.names) + ['remove "lifetime_risk"'] * (
            self._risk is None
        )
        return ", or ".join([NO_MAXIMUM, *fewer])

    def _maximum(self, baseline: Baseline, risk: float | None, deadline: Deadline) -> newton.Maximum | newton.NoMaximum:
        """The highest over the groups of starts, unless the search from one of them diverged to a higher value."""
        covariates, family, own = self.covariates, baseline.family, len(baseline.free)
        zero = covariates.standard_means * (not _is_centred(baseline))
        likelihood = RegressionLikelihood(baseline, self._records, covariates.standard + zero[:, None], risk)
        if not own + zero.size + (risk is None):
            value = likelihood.value(np.empty(0))
            return newton.Maximum(np.empty(0), value, np.eye(0)) if value > -math.inf else newton.NoMaximum(value)

        is_towards_certain = False

        def is_inside(x: Floats) -> bool:
            nonlocal is_towards_certain
            is_towards_certain = risk is None and x[-1] >= _LOGITS[1]
            is_moderate = bool((np.abs(x[own : own + zero.size]) < _MAX_COEFFICIENT).all())
            is_risk = risk is not None or _LOGITS[0] < x[-1] < _LOGITS[1]
            return is_moderate and is_risk and family.is_inside(baseline.coordinates(x[:own]))

        def coordinates(start: _Start) -> Floats:
            at_zero = np.array(family.start(start.k, start.c + float(start.coefficients @ zero)))
            return np.concatenate([at_zero[baseline.free], start.coefficients, [start.logit] * (risk is None)])

        def tried(group: Iterable[_Start]) -> Iterator[Floats]:
            """A search that heads for a lifetime risk of 1 has not gone astray, so it needs no second start."""
            for start in group:
                yield coordinates(start)
                if is_towards_certain:
                    return

        groups = self._starts(baseline, risk, deadline)
        found = [first_maximum(likelihood.restarted, tried(group), is_inside, deadline) for group in groups]
        return max(found, key=lambda each: each.value + _SAME_VALUE * isinstance(each, newton.Maximum))

    def _starts(self, baseline: Baseline, risk: float | None, deadline: Deadline) -> list[Iterable[_Start]]:
        """Groups of starts. Each group may lead to another local maximum."""
        groups: list[Iterable[_Start]] = [
            self._without_effects(baseline, share) for share in ((1.0,) if risk == 1 else _SHARES_AT_RISK)
        ]
        if self.covariates.names and not _is_centred(baseline) and (weibull := self._weibull(risk, deadline)):
            is_near = risk == 1 and abs(weibull.coefficients @ self.covariates.standard_means) < 1
            return [[weibull, *groups[0]]] if is_near else [[weibull], *groups]
        return groups

    def _without_effects(self, baseline: Baseline, share: float) -> Iterator[_Start]:
        """Starts at which no covariate has an effect, and this share of the sound units is at risk."""
        records = self._records
        if share < 1:
            records = replace(records, count=np.where(records.failed, 1, share) * records.count)
            records = records.where(records.count > 0)
        starts, family = WeibullStarts(records, self._unit), baseline.family
        logit = float(special.logit(min(records.count.sum() / self._records.count.sum(), 0.9)))
        shapes = starts.shapes(family)
        if family.standard and 0 not in baseline.free:
            shapes = (math.exp(baseline.known[0]), *shapes)
        return (_Start(k, starts.level(k), np.zeros(len(self.covariates.names)), logit) for k in shapes)

    def _weibull(self, risk: float | None, deadline: Deadline) -> _Start | None:
        if risk not in self._weibulls:
            reached, start = self._maximum(Baseline(FAMILIES["weibull"], {}, self._unit), risk, deadline), None
            if isinstance(reached, newton.Maximum):
                x = reached.x
                start = _Start(math.exp(x[0]), x[1], x[2 : 2 + len(self.covariates.names)], x[-1])
            self._weibulls[risk] = start
        return self._weibulls[risk]

    def _estimate(
        self, baseline: Baseline, at: newton.Maximum, risk: float | None, confidence: float
    ) -> LifetimeEstimate:
        family, covariates, own, failures = baseline.family, self.covariates, len(baseline.free), self._records.failures
        free = [name for name in family.names if name not in baseline.fixed]
        ratios = slice(own, own + len(covariates.names))

        def values(x: Floats) -> list[float]:
            log_ratios = covariates.log_ratios(x[ratios])
            at_zero = baseline.parameters(x[:own], -(log_ratios @ covariates.means) * _is_centred(baseline))
            return [float(each) for each in (*(at_zero[name] for name in free), *log_ratios, *x[ratios.stop :])]

        positive = [family.positive[family.names.index(name)] for name in free] + [False] * (at.x.size - own)
        limits = newton.wald_intervals(values, positive, at, failures, confidence) if at.x.size else []
        rows = np.column_stack([values(at.x), np.reshape(limits, (-1, 2))])
        rows[ratios], rows[ratios.stop :] = np.exp(rows[ratios].clip(-690, 690)), special.expit(rows[ratios.stop :])
        fitted = dict(zip([*free, LIFETIME_RISK], np.delete(rows, ratios, axis=0).tolist(), strict=False))
        by_covariate = dict(zip(covariates.names, rows[ratios].tolist(), strict=True))
        known = baseline.fixed | ({} if risk is None or self._risk == 1 else {LIFETIME_RISK: risk})
        return LifetimeEstimate(
            parameters=known | {name: value for name, (value, _, _) in fitted.items()},
            intervals={name: (low, high) for name, (_, low, high) in fitted.items()},
            log_likelihood=at.value * failures,
            free_parameters=ratios.stop + (self._risk is None),
            hazard_ratios={name: value for name, (value, _, _) in by_covariate.items()},
            ratio_intervals={name: (low, high) for name, (_, low, high) in by_covariate.items()},
        )


def _is_centred(baseline: Baseline) -> bool:
    """Whether it can be fitted at the covariates' means, and then moved to 0."""
    return bool(baseline.family.hazard_sign) and not baseline.has_fixed_level
