"""The survival curve that the records show by themselves: Turnbull's, which for exact ages is Kaplan and Meier's.

With a step λ_j ≥ 0 of cumulative hazard at each age t_j where one can matter, the log-likelihood is
−Σ R_j·λ_j + Σ count·log(1 − exp(−Σ λ_j over the record's span)), where R_j units are known to have come through t_j
under watch. That is concave, late entry included. It is climbed by turns of EM and the iterative convex minorant.

Wellner and Zhan, Journal of the American Statistical Association 92 (1997).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.fit.records import Records

MAX_POINTS = 200
MAX_TURNS = 300


@dataclass(frozen=True)
class ObservedCurve:
    """The chance of lasting beyond each time, for a unit that is sound at the first."""

    times: Floats
    survival: Floats


@dataclass(frozen=True)
class _Layout:
    """Each record came through ages[entered:opens] and failed at one of ages[opens:closes]."""

    ages: Floats
    entered: Ints
    opens: Ints
    closes: Ints
    survivors: Floats


def observed_curve(records: Records, deadline: Deadline) -> ObservedCurve:
    records = records.where(records.count > 0)
    layout = _lay_out(records)
    # An age that nobody is seen to outlive ends the curve. Late entrants may begin another: show the fullest.
    era = np.append(0, np.cumsum(layout.survivors == 0))[layout.entered]
    if era.any():
        records = records.where(era == np.bincount(era, records.count * records.failed).argmax())
        layout = _lay_out(records)
    size = int(np.append(layout.survivors == 0, True).argmax())
    telling = records.failed & (layout.closes <= size)
    steps = _steps(
        layout.opens[telling], layout.closes[telling], records.count[telling], layout.survivors[:size], deadline
    )
    times = np.append(records.entry.min(), layout.ages[:size])
    survival = np.exp(-np.append(0.0, np.cumsum(steps)))
    if size < layout.ages.size:
        times, survival = np.append(times, layout.ages[size]), np.append(survival, 0.0)
    elif records.lower.max() > times[-1]:
        times, survival = np.append(times, records.lower.max()), np.append(survival, survival[-1])
    return _thinned(times, survival)


def _lay_out(records: Records) -> _Layout:
    lower = np.where(records.lower == records.upper, np.nextafter(records.lower, 0), records.lower)
    ages = np.unique(np.append(records.upper[records.failed], records.entry))
    opens, closes = (np.searchsorted(ages, ends, side="right") for ends in (lower, records.upper))
    # A step does as well one age earlier unless some span opens between, and is of use only inside a failure's span.
    follows_opening = np.bincount(opens, minlength=ages.size + 1)[:-1] > 0
    ages = ages[follows_opening & (_covering(opens, closes, records.failed.astype(float), ages.size) > 0)]
    entered, opens, closes = (
        np.searchsorted(ages, ends, side="right") for ends in (records.entry, lower, records.upper)
    )
    entered = np.minimum(entered, opens)
    return _Layout(ages, entered, opens, closes, _covering(entered, opens, records.count, ages.size))


def _covering(opens: Ints, closes: Ints, weights: Floats, size: int) -> Floats:
    """At each place, the weight of the ranges [opens, closes) that hold it."""
    return np.cumsum(np.bincount(opens, weights, size + 1) - np.bincount(closes, weights, size + 1), dtype=float)[:size]


def _steps(opens: Ints, closes: Ints, count: Floats, survivors: Floats, deadline: Deadline) -> Floats:
    size = survivors.size
    steps: Floats = np.log1p(_covering(opens, closes, count / (closes - opens), size).clip(0) / survivors)
    if (closes - opens == 1).all():
        return steps

    def falls(steps: Floats) -> Floats:
        level = np.append(0.0, np.cumsum(steps))
        fall: Floats = np.maximum(level[closes] - level[opens], 1e-100)
        return fall

    def value(steps: Floats) -> float:
        return float(count @ np.log(-np.expm1(-falls(steps))) - survivors @ steps)

    exposed = survivors + _covering(opens, closes, count, size)
    before = -np.inf
    for _ in range(MAX_TURNS):
        steps = steps * _covering(opens, closes, count / -np.expm1(-falls(steps)), size).clip(0) / exposed
        odds = 1 / np.expm1(falls(steps))
        gradient = -np.diff(_covering(opens, closes, count * odds, size) - survivors, append=0.0)
        bend = count * odds * (1 + odds)
        weights = (np.bincount(opens, bend, size + 1) + np.bincount(closes, bend, size + 1))[1:] + 1e-6
        level = optimize.isotonic_regression(np.cumsum(steps) + gradient / weights, weights=weights).x
        move, now = np.diff(level.clip(0), prepend=0.0) - steps, value(steps)
        steps = next((steps + part * move for part in 0.5 ** np.arange(20) if value(steps + part * move) > now), steps)
        if now - before < 1e-12 * count.sum() or deadline.expired:
            break
        before = now
    return steps


def _thinned(times: Floats, survival: Floats) -> ObservedCurve:
    """Keeps points evenly along the curve as it is drawn."""
    kept = np.flatnonzero(np.append(np.diff(survival[:-1], prepend=2.0) < -1e-12, True))
    if kept.size > MAX_POINTS:
        along = ((times - times[0]) / (times[-1] - times[0]) + (1 - survival) / (1 - survival[-1]))[kept]
        kept = kept[np.unique(np.searchsorted(along, np.linspace(0, along[-1], MAX_POINTS)))]
    return ObservedCurve(times[kept], survival[kept])
