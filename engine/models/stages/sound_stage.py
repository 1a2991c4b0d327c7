"""The sound stage: the inspections made in it, and when it is left."""

import math

import numpy as np

from engine.core import SAME_TIME
from engine.distributions.panels import survival_integral
from engine.models.stages.folding import Fold, cdf_scale
from engine.models.stages.forward import Arrivals
from engine.models.stages.kernels import SPAN_MARGIN
from engine.models.stages.problem import JUST_PAST, Branch, Policy, Problem
from engine.numerics.piecewise_polynomial import ChebyshevFitter, Piecewise, geometric_edges, just_before, snap

_TAIL_MARGIN = 1000  # the onset is followed until what is left is this far below the tolerance


def sound_inspections(problem: Problem, policy: Policy) -> float:
    """The expected number of tests and visits in the sound stage, up to the horizon."""
    return sum((branch.probability * _inspections(branch, policy, problem.horizon) for branch in problem.onsets), 0.0)


def _inspections(branch: Branch, policy: Policy, horizon: float) -> float:
    onset = branch.sojourn
    total = float(onset.survival(snap(np.minimum(policy.times, horizon), np.array(onset.atoms))).sum())
    if policy.then_every is None and not policy.rate_in(0):
        return total
    area = branch.area if horizon == math.inf else survival_integral(onset, 0.0, horizon)
    if policy.then_every is not None:
        periods = float(np.floor((horizon * (1 + SAME_TIME) - policy.last_listed) / policy.then_every))
        fold = Fold(policy.last_listed + policy.then_every, policy.then_every, periods)
        total += fold.periods_begun(branch, area) if periods > 0 else 0.0
    knots, rates = np.array(policy.profile.times), policy.rate_in(0) * np.array(policy.profile.factors)
    return total + float(rates[rates > 0] @ area.between(knots, np.append(knots[1:], math.inf))[rates > 0])


def onset_cdfs(problem: Problem, end: float, fitter: ChebyshevFitter, fold: Fold | None = None) -> Arrivals:
    """By stage, the probability of having begun the hidden phase there by each time up to `end`: a curve per branch."""
    if not problem.onsets:
        return {problem.initial: [Piecewise.step(0.0, end * JUST_PAST, 1.0)]}
    arrivals: dict[int, list[Piecewise]] = {index: [] for index in problem.hidden}
    for branch in problem.hidden_onsets:
        if branch.end_probability > 0:
            curve = fold.cdf(branch, end * SPAN_MARGIN, fitter) if fold else _cdf(branch, end * SPAN_MARGIN, fitter)
            arrivals[branch.to].append(Piecewise(curve.edges, branch.probability * curve.coefficients))
    return arrivals


def _cdf(branch: Branch, stop: float, fitter: ChebyshevFitter) -> Piecewise:
    onset = branch.sojourn
    stop = min(stop, branch.tail_age(fitter.tolerance / _TAIL_MARGIN))
    edges = np.union1d([knot for knot in onset.knots if knot < stop], geometric_edges(branch.median, stop))
    return fitter.fit(lambda t, before: onset.cdf(just_before(t, before)), edges, cdf_scale(branch, edges[-1]))
