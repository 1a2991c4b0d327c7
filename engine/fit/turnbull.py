"""The nonparametric survival curve: Turnbull's estimator, which for exact ages is Kaplan and Meier's.

With a step λ_j ≥ 0 of cumulative hazard at each age t_j where one can matter, the log-likelihood is
−Σ R_j·λ_j + Σ count·log(1 − exp(−Σ λ_j over the record's span)), where R_j units were observed to survive t_j. That is
concave, late entry included. It is maximised by alternating EM and the iterative convex minorant.

Wellner and Zhan, Journal of the American Statistical Association 92 (1997).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from engine.core import Deadline, Floats, Ints
from engine.fit.records import Records

MAX_POINTS = 200  # enough for a chart
_MAX_ITERATIONS = 300  # the curve is only for display, so it need not converge fully


@dataclass(frozen=True)
class ObservedCurve:
    """The chance of lasting beyond each time, for a unit that is sound at the first."""

    times: Floats
    survival: Floats


@dataclass(frozen=True)
class _Support:
    """Each record survived ages[entered:starts] and failed at one of ages[starts:ends]."""

    ages: Floats
    entered: Ints
    starts: Ints
    ends: Ints
    survivors: Floats


def observed_curve(records: Records, deadline: Deadline) -> ObservedCurve:
    """The estimated survival at rising ages, from the earliest entry. At the deadline it is the estimate so far."""
    records = records.where(records.count > 0)
    support = _support(records)
    # An age that no unit is seen to outlive ends the curve. Late entrants may begin another: the most failures decide.
    segment = np.append(0, np.cumsum(support.survivors == 0))[support.entered]
    if segment.any():
        records = records.where(segment == np.bincount(segment, records.count * records.failed).argmax())
        support = _support(records)
    size = int(np.append(support.survivors == 0, True).argmax())
    informative = records.failed & (support.ends <= size)
    spans = support.starts[informative], support.ends[informative], records.count[informative]
    steps = _steps(*spans, support.survivors[:size], deadline)
    times = np.append(records.entry.min(), support.ages[:size])
    survival = np.exp(-np.append(0.0, np.cumsum(steps)))
    if size < support.ages.size:
        times, survival = np.append(times, support.ages[size]), np.append(survival, 0.0)
    elif records.lower.max() > times[-1]:
        times, survival = np.append(times, records.lower.max()), np.append(survival, survival[-1])
    return _thinned(times, survival)


def _support(records: Records) -> _Support:
    lower = np.where(records.lower == records.upper, np.nextafter(records.lower, 0), records.lower)
    ages = np.unique(np.append(records.upper[records.failed], records.entry))
    starts, ends = np.searchsorted(ages, (lower, records.upper), side="right")
    # A step does as well one age earlier unless some span begins between, and is of use only inside a failure's span.
    follows_start = np.bincount(starts, minlength=ages.size + 1)[:-1] > 0
    ages = ages[follows_start & (covering(starts, ends, records.failed.astype(float), ages.size) > 0)]
    entered, starts, ends = np.searchsorted(ages, (records.entry, lower, records.upper), side="right")
    entered = np.minimum(entered, starts)
    return _Support(ages, entered, starts, ends, covering(entered, starts, records.count, ages.size))


def covering(starts: Ints, ends: Ints, weights: Floats, size: int) -> Floats:
    """At each place, the weight of the ranges [starts, ends) that hold it."""
    return np.cumsum(np.bincount(starts, weights, size + 1) - np.bincount(ends, weights, size + 1), dtype=float)[:size]


def _steps(starts: Ints, ends: Ints, count: Floats, survivors: Floats, deadline: Deadline) -> Floats:
    size = survivors.size
    steps: Floats = np.log1p(covering(starts, ends, count / (ends - starts), size).clip(0) / survivors)
    if (ends - starts == 1).all():
        return steps

    def falls(steps: Floats) -> Floats:
        level = np.append(0.0, np.cumsum(steps))
        fall: Floats = np.maximum(level[ends] - level[starts], 1e-100)
        return fall

    def value(steps: Floats) -> float:
        return float(count @ np.log(-np.expm1(-falls(steps))) - survivors @ steps)

    exposed = survivors + covering(starts, ends, count, size)
    before = -np.inf
    for _ in range(_MAX_ITERATIONS):
        steps = steps * covering(starts, ends, count / -np.expm1(-falls(steps)), size).clip(0) / exposed
        odds = 1 / np.expm1(falls(steps))
        gradient = -np.diff(covering(starts, ends, count * odds, size) - survivors, append=0.0)
        curvature = count * odds * (1 + odds)
        weights = (np.bincount(starts, curvature, size + 1) + np.bincount(ends, curvature, size + 1))[1:] + 1e-6
        level = optimize.isotonic_regression(np.cumsum(steps) + gradient / weights, weights=weights).x
        move, now = np.diff(level.clip(0), prepend=0.0) - steps, value(steps)
        steps = next((steps + part * move for part in 0.5 ** np.arange(20) if value(steps + part * move) > now), steps)
        if now - before < 1e-12 * count.sum() or deadline.expired:
            break
        before = now
    return steps


def _thinned(times: Floats, survival: Floats) -> ObservedCurve:
    """At most `MAX_POINTS` points, evenly spaced along the curve as it is drawn."""
    kept = np.flatnonzero(np.append(np.diff(survival[:-1], prepend=2.0) < -1e-12, True))
    if kept.size > MAX_POINTS:
        along = ((times - times[0]) / (times[-1] - times[0]) + (1 - survival) / (1 - survival[-1]))[kept]
        kept = kept[np.unique(np.searchsorted(along, np.linspace(0, along[-1], MAX_POINTS)))]
    return ObservedCurve(times[kept], survival[kept])
