"""The estimates of a multi-state fit in the caller's units, with their intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from engine.core import Deadline, Floats, Refusal
from engine.fit.multistate.covariance import UNDETERMINED_ERROR, covariance
from engine.fit.multistate.likelihood import Likelihood
from engine.fit.multistate.panel import Panel, Structure
from engine.fit.multistate.search import search
from engine.fit.parameter import Parameter
from engine.numerics.newton import OutOfTime

_LONGEST_GAP = 1e6  # in the unit of time of the search, so that the fastest rate needs few enough squarings
_NONE_EXPECTED = 1e-3  # moves or misreadings in all the data, below which the best estimate is 0
_RIVAL_MARGIN = 1.92  # another maximum that is behind by less lies within a 95% likelihood region
_MAX_EXPONENT = 600.0  # of a rate or ratio in the caller's units, short of overflow


@dataclass(frozen=True)
class MultistateEstimate:
    rates: list[Parameter]  # by move, per unit of time, with every covariate at 0
    hazard_ratios: list[list[Parameter]]  # by [covariate][move], for a rise of 1 in the covariate
    misreadings: list[Parameter]
    log_likelihood: float
    converged: bool
    tried_all_starts: bool
    has_rival: bool  # another maximum fits nearly as well, with estimates outside the intervals


@dataclass(frozen=True)
class _Wald:
    covariance: Floats
    quantile: float

    def reach(self, gradient: Floats) -> float:
        """Half the width of the interval of a function with this gradient; infinite if it is not determined."""
        error = float(np.sqrt(np.abs(gradient @ self.covariance @ gradient)))
        return self.quantile * error if error < UNDETERMINED_ERROR else np.inf


def fit_multistate(panel: Panel, structure: Structure, confidence: float, deadline: Deadline) -> MultistateEstimate:
    """The maximum-likelihood estimate. The panel needs a gap above 0, and no impossible reading."""
    span = max(float(np.median(panel.gap[panel.gap > 0])), float(panel.gap.max()) / _LONGEST_GAP)
    values = panel.covariates[:, panel.later]
    is_constant = np.ptp(values, axis=1) == 0
    centre = np.where(is_constant, values[:, 0], values.mean(axis=1))
    spread = np.where(is_constant, np.where(centre == 0, 1, np.abs(centre)), np.ptp(values, axis=1) / 2)
    scaled = replace(panel, gap=panel.gap / span, covariates=(panel.covariates - centre[:, None]) / spread[:, None])
    likelihood, quantile = Likelihood(scaled, structure), float(special.ndtri((1 + confidence) / 2))
    try:
        found = search(likelihood, deadline)
        x = found.best.x
        if not (at := likelihood.unpenalised(x)).is_finite or likelihood.underflows:
            detail = "a unit keeps its state far longer than the other readings allow: check the times"
            raise Refusal("/readings", detail)
        wald = _Wald(covariance(likelihood, found, quantile, deadline), quantile)
    except OutOfTime:
        detail = "the time limit came first: send fewer readings, or fit fewer moves, misreadings or covariates"
        raise Refusal("/readings", detail) from None
    moves, axes = len(structure.moves), np.eye(x.size)
    ratio_axes = axes[moves : likelihood.rate_coordinates].reshape(-1, moves, x.size)
    is_unused = likelihood.expected_moves(x) < _NONE_EXPECTED
    rate_axes = axes[:moves] - np.tensordot(centre / spread, ratio_axes, 1)
    rates = [
        _positive(axis @ x - np.log(span), wald.reach(axis), bool(is_zero))
        for axis, is_zero in zip(rate_axes, is_unused, strict=True)
    ]
    ratios = [
        [_positive(axis @ x / width, wald.reach(axis) / width) for axis in own]
        for own, width in zip(ratio_axes, spread, strict=True)
    ]
    reach = quantile * np.sqrt(np.diag(wald.covariance))
    return MultistateEstimate(
        rates,
        ratios,
        _misreadings(likelihood, x, wald),
        log_likelihood=at.value - int(panel.entries(structure.exact).sum()) * float(np.log(span)),
        converged=found.converged,
        tried_all_starts=found.tried_all_starts,
        has_rival=any(
            other.value > found.best.value - _RIVAL_MARGIN and (np.abs(other.x - x) > reach).any()
            for other in found.others
        ),
    )


def _positive(log: float, reach: float, is_zero: bool = False) -> Parameter:
    """A rate or a ratio, from its logarithm."""
    if abs(log) > _MAX_EXPONENT:
        detail = (
            "a rate at covariates of 0, or a ratio for a rise of 1, is too extreme for a number: subtract a typical "
            "value from each covariate, and choose units in which it varies by about 1"
        )
        raise Refusal("/covariates", detail)
    value, low, high = np.exp(np.clip([log, log - reach, log + reach], -_MAX_EXPONENT, _MAX_EXPONENT)).tolist()
    return Parameter(value, (low, high) if np.isfinite(reach) and not is_zero else None, is_zero)


def _misreadings(likelihood: Likelihood, x: Floats, wald: _Wald) -> list[Parameter]:
    """Each chance, with the interval of its logit."""
    pairs, chances, found = likelihood.structure.misreadings, likelihood.reading_chances(x), []
    for index, (state, seen) in enumerate(pairs):
        chance, others = float(chances[state, seen]), np.delete(chances[state], seen).sum()
        slopes = np.where(pairs[:, 0] == state, -chances[state, pairs[:, 1]] / others, 0)
        slopes[index] = 1
        reach = wald.reach(np.concatenate([np.zeros(likelihood.rate_coordinates), slopes]))
        low, high = special.expit(np.log(chance / others) + np.array([-reach, reach])).tolist()
        is_zero = chance * likelihood.panel.later.size < _NONE_EXPECTED
        found.append(Parameter(chance, (low, high) if np.isfinite(reach) and not is_zero else None, is_zero))
    return found
