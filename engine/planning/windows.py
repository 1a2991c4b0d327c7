"""How far each visit can move, by itself, for little loss."""

import numpy as np

from engine.core import Deadline, Flags, Floats, Ints
from engine.planning.subject import DayObjective, SubjectProblem

TOLERANCE = 0.01

_ELEMENTS_AT_ONCE = 20_000
_VECTORISED_PROBES, _PROBES = 12, 3  # across a window at first, and a third as many after that


def moved(value: DayObjective, days: Ints, visits: Ints, to: Ints) -> Floats:
    """The objective with each of `visits` in turn moved to its day in `to`."""
    rows = np.tile(days, (visits.size, 1))
    rows[np.arange(visits.size), visits] = to
    return value(rows) if visits.size else np.empty(0)


def windows(subject: SubjectProblem, days: Ints, deadline: Deadline) -> tuple[Ints, Ints, bool]:
    """The earliest and the latest days, and whether there was time to find them all."""
    movable = days.size - subject.limits.closes if days.size else 0
    if not movable:
        return days, days, True
    open_days, value = subject.calendar.open, subject.objective_near(days)
    low, high = subject.limits.room(days)
    here = np.searchsorted(open_days, days)
    ends = np.searchsorted(open_days, low), np.searchsorted(open_days, high.clip(max=subject.reach(days)), "right") - 1
    room = np.array([here - ends[0], ends[1] - here]).clip(0)
    base = float(value(days[None])[0])
    probes = _VECTORISED_PROBES if subject.is_vectorised else _PROBES

    def is_within(visits: Ints, steps: Ints) -> Flags:
        return moved(value, days, visits, open_days[here[visits] + steps]) < base + TOLERANCE * abs(base) + 1e-300

    steps = np.zeros_like(room)
    block = max(_ELEMENTS_AT_ONCE // (probes * days.size), 1) if subject.is_vectorised else 1
    for first in range(0, movable, block):
        if first and deadline.expired:
            return open_days[here - steps[0]], open_days[here + steps[1]], False
        visits = np.arange(first, min(first + block, movable))
        both, signs = np.tile(visits, 2), np.repeat([-1, 1], visits.size)
        # Steps up to `good` are within the tolerance, and `bad` is not. Several probes at once can see a local maximum.
        good, bad, cuts = np.zeros(both.size, np.intp), room[:, visits].ravel() + 1, probes
        while (unsettled := np.flatnonzero(bad - good > 1)).size:
            spans = (bad - good - 1)[unsettled, None]
            shares = np.arange(1, cuts + 1) / (cuts if cuts == probes else cuts + 1)
            tried = good[unsettled, None] + np.ceil(spans * shares).astype(np.intp)
            passed = is_within(np.repeat(both[unsettled], cuts), (signs[unsettled, None] * tried).ravel())
            passed = np.logical_and.accumulate(passed.reshape(tried.shape), axis=1)
            good[unsettled] = np.where(passed, tried, good[unsettled, None]).max(axis=1)
            bad[unsettled] = np.where(passed, bad[unsettled, None], tried).min(axis=1)
            cuts = probes // 3
        steps[:, visits] = good.reshape(2, -1)
    return open_days[here - steps[0]], open_days[here + steps[1]], True
