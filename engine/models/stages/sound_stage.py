"""The sound stage: the inspections made in it, and when it is left."""

import math

import numpy as np

from engine.core.schedule import SAME_TIME
from engine.distributions.panels import survival_integral
from engine.models.stages.folding import Fold, area_between
from engine.models.stages.problem import JUST_PAST, Branch, Policy, Problem
from engine.numerics.piecewise_polynomial import Curve, Precision, just_before, ladder, snap


def sound_inspections(problem: Problem, policy: Policy) -> float:
    return sum((way.probability * _inspections(way, policy, problem.horizon) for way in problem.onsets), 0.0)


def _inspections(branch: Branch, policy: Policy, horizon: float) -> float:
    onset = branch.sojourn
    total = float(onset.survival(snap(np.minimum(policy.times, horizon), np.array(onset.atoms))).sum())
    if policy.then_every is None and not policy.rate_in(0):
        return total
    area = branch.area if horizon == math.inf else survival_integral(onset, 0.0, horizon)
    if policy.then_every is not None:
        periods = float(np.floor((horizon * (1 + SAME_TIME) - policy.last_listed) / policy.then_every))
        if periods > 0:
            total += Fold(policy.last_listed + policy.then_every, policy.then_every, periods).starts_reached(
                branch, area
            )
    knots, rates = np.array(policy.profile.times), policy.rate_in(0) * np.array(policy.profile.factors)
    return total + float(rates[rates > 0] @ area_between(area, knots, np.append(knots[1:], math.inf))[rates > 0])


def onsets_until(
    problem: Problem, end: float, precision: Precision, fold: Fold | None = None
) -> dict[int, list[Curve]]:
    """The chance of having begun the hidden phase in each stage, as one curve for each way into it."""
    if not problem.onsets:
        return {problem.initial: [Curve.step(0.0, end * JUST_PAST, 1.0)]}
    arrivals: dict[int, list[Curve]] = {index: [] for index in problem.hidden}
    for branch in problem.onsets:
        if branch.to in arrivals and branch.ever > 0:
            curve = fold.cdf(branch, end * 1.01, precision) if fold else _cdf(branch, end * 1.01, precision)
            arrivals[branch.to].append(Curve(curve.edges, branch.probability * curve.powers))
    return arrivals


def _cdf(branch: Branch, stop: float, precision: Precision) -> Curve:
    onset = branch.sojourn
    stop = min(stop, branch.ended_by(precision.tolerance / 1000))
    edges = np.union1d([knot for knot in onset.knots if knot < stop], ladder(branch.median, stop))
    size = max(float(onset.cdf(edges[-1:])[0]), 1e-200)
    return precision.curve(lambda t, before: onset.cdf(just_before(t, before)), edges, size / 10)
