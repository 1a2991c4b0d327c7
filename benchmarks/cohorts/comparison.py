"""Follows one cohort twice: by a rule, and at the fixed interval that runs the same risk.

Time runs in weeks. The same risk is the same mean number of weeks that a subject spends in a condition to act on
before a visit ends its follow-up. The risk per visit would not do: both arms have much the same cases to find, so
an equal risk per visit would mean an equal number of visits.

The fixed interval is estimated from the cohort, so each bootstrap sample of subjects finds its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

WEEKS_IN_YEAR = 52
_INTERVALS = np.unique(np.geomspace(1, 15 * WEEKS_IN_YEAR, 120).round().astype(int))  # about 6% apart
_RESAMPLES = 400  # gives a standard error to within 4%


@dataclass(frozen=True)
class Cohort:
    """Arrays are [subject, week]. Everyone is seen in week 0, which is not counted."""

    readings: np.ndarray
    """What a visit in that week would find."""
    is_acted_on: np.ndarray
    """Whether that reading would end the follow-up."""
    is_unsafe: np.ndarray
    """Whether the true condition is one to act on."""
    last_week: np.ndarray
    """By subject: the end of the study, or the week of its death."""
    years_to_next: Callable[[tuple], float]
    """The rule, from a history of (week, reading)."""


@dataclass(frozen=True)
class Comparison:
    """Each is an estimate and its standard error."""

    unnoticed: tuple[float, float]
    interval: tuple[float, float]
    visits: tuple[float, float]
    fixed_visits: tuple[float, float]
    saved: tuple[float, float]
    """As a share of the fixed interval's visits."""


def compare(cohort, rng):
    """The `Comparison` of the cohort's rule with the fixed interval."""
    subjects = len(cohort.last_week)
    unsafe_before = np.cumsum(cohort.is_unsafe, axis=1, dtype=np.int16) - cohort.is_unsafe
    arms = [_by_rule(cohort), *(_at_interval(cohort, weeks) for weeks in _INTERVALS)]
    visits = np.array([count for count, _ in arms])
    unnoticed = np.array([unsafe_before[np.arange(subjects), end] for _, end in arms], dtype=float)

    def figures(weights):
        (own_visits, *fixed_visits), (own_risk, *fixed_risks) = visits @ weights, unnoticed @ weights
        rising = (np.maximum.accumulate(fixed_risks) + np.minimum.accumulate(fixed_risks[::-1])[::-1]) / 2
        if own_risk > rising[-1]:
            raise ValueError("no fixed interval that was tried runs as high a risk as the rule")
        interval = np.interp(own_risk, rising, _INTERVALS)
        matched = np.interp(interval, _INTERVALS, fixed_visits)
        return own_risk, interval, own_visits, matched, 1 - own_visits / matched

    even = np.full(subjects, 1 / subjects)
    resampled = [figures(rng.multinomial(subjects, even) / subjects) for _ in range(_RESAMPLES)]
    return Comparison(*zip(figures(even), np.std(resampled, axis=0, ddof=1), strict=True))


def _by_rule(cohort):
    """Each subject's visits, and the week in which its follow-up ends. Dates are rounded down to a week."""
    visits, ends = np.zeros(len(cohort.last_week)), cohort.last_week.copy()
    study = cohort.readings.shape[1] - 1
    for subject, readings in enumerate(cohort.readings):
        week, history = 0, ()
        while week < ends[subject]:
            history += ((week, readings[week].item()),)
            gap = max(int(min(cohort.years_to_next(history) * WEEKS_IN_YEAR, 2 * study)), 1)
            if week + gap > ends[subject]:
                visits[subject] += (ends[subject] == study) * (study - week) / gap
                break
            week += gap
            visits[subject] += 1
            if cohort.is_acted_on[subject, week]:
                ends[subject] = week
    return visits, ends


def _at_interval(cohort, gap):
    """As `_by_rule`. In both, a gap that the study's end cuts short counts as that share of a visit."""
    study = cohort.readings.shape[1] - 1
    weeks = np.arange(gap, study + 1, gap)
    ends = np.minimum(np.where(cohort.is_acted_on[:, weeks], weeks, study).min(axis=1), cohort.last_week)
    return np.where(ends == study, ends / gap, ends // gap), ends
