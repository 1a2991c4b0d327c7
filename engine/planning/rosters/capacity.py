"""Assigns visits to days within a daily capacity: a feasibility check, a greedy construction, then local search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core import Deadline, Ints
from engine.planning.rosters.assignment import DayAssignment, days_needed
from engine.planning.rosters.construction import Construction
from engine.planning.rosters.interval_assignment import IntervalAssignment, IntervalDraft
from engine.planning.rosters.linear_assignment import SWEEPS_IN_A_CYCLE, BlockExchange
from engine.planning.rosters.losses import QuadraticLoss
from engine.planning.rosters.places import Places

MAX_VISITS = 1_000_000

_IMPROVEMENT_SHARE = 0.8  # of the time left; the rest is for refinement
_MAX_SWEEPS = 60
_MAX_WALKS = 5  # over the set intervals, after the first
_MIN_GAIN = 2e-3  # of the loss, in one cycle of sweeps, for the search to go on


@dataclass(frozen=True)
class CapacityExceeded(Exception):
    """More places are needed from day `first` to day `last` than their open days have."""

    first: int
    last: int
    visits: int
    open_days: int
    needed: int
    places: int


class Assignments(NamedTuple):
    runs: DayAssignment
    intervals: IntervalAssignment
    crowded: list[tuple[int, int]]  # the spans of days in which a visit needed room, and none could be made


def assign_days(
    losses: Sequence[QuadraticLoss],
    drafts: Sequence[IntervalDraft],
    open_days: Ints,
    capacity: Ints,
    deadline: Deadline,
) -> Assignments:
    """An assignment of small summed loss. `capacity` runs over all days, and pinned visits have been taken off it.

    Raises `CapacityExceeded` or `NoAssignmentFound`.
    """
    others = sum(each.ideal.fitted * each.size for each in drafts)
    needed = days_needed(losses, open_days, capacity, others) if losses else open_days
    largest = max([*(each.size for each in losses), *(each.size for each in drafts)])
    last = max([needed[-1], *(each.previous.max() for each in losses if each.previous is not None)])
    places = Places(open_days, capacity if drafts else capacity[: last + 1], largest)
    runs, intervals = DayAssignment(losses, needed, places), IntervalAssignment(drafts, places)
    generator = np.random.default_rng(0)
    if losses and all(each.late_limits is None for each in losses):
        _check_capacity(runs)
    construction = Construction(runs, intervals, generator, deadline)
    construction.run()
    if losses:
        _improve(runs, generator, deadline.share(_IMPROVEMENT_SHARE))
    _walk_again(intervals, deadline)
    assert places.remaining.min() >= 0
    return Assignments(runs, intervals, construction.displacement.crowded)


def _check_capacity(assignment: DayAssignment) -> None:
    """Hall's condition, on the days that each visit can reach."""
    reaches = {id(each): each.limits.reach(each.ideal.size) for each in assignment.losses}
    low, high = (np.concatenate([reaches[id(each)][side] for each in assignment.losses]) for side in (0, 1))
    open_days = assignment.open
    firsts, lasts = np.searchsorted(open_days, low), np.searchsorted(open_days, high, side="right") - 1
    order, capacity = np.argsort(lasts), np.append(0, assignment.places.capacity[open_days].cumsum())
    ends, cuts = np.unique(lasts[order], return_index=True)
    starts, start_of = np.unique(firsts, return_inverse=True)
    due, worst, highest = np.zeros(starts.size), None, 1.0
    for end, visits in zip(ends.tolist(), np.split(order, cuts[1:]), strict=True):
        due += np.bincount(start_of[visits], assignment.sizes[visits], minlength=starts.size)
        needed, places = due[::-1].cumsum()[::-1], capacity[end + 1] - capacity[starts]
        shares = np.where(starts <= end, needed / places.clip(0.5), 0.0)
        if shares[at := int(shares.argmax())] > highest:
            worst, highest = (int(starts[at]), end, int(needed[at]), int(places[at])), shares[at]
    if worst is not None:
        first, last, *demand = worst
        inside = int(np.count_nonzero((firsts >= first) & (lasts <= last)))
        raise CapacityExceeded(int(open_days[first]), int(open_days[last]), inside, last + 1 - first, *demand)


def _walk_again(intervals: IntervalAssignment, deadline: Deadline) -> None:
    """Days may have come free since a subject took its own."""
    for _ in range(_MAX_WALKS):
        has_moved = False
        for subject in sorted(range(len(intervals)), key=intervals.priority, reverse=True):
            if deadline.expired:
                return
            draft = intervals.drafts[subject]
            if not np.array_equal(intervals.days_of(subject), draft.movable(draft.ideal)):
                old = intervals.unassign(subject)
                proposal = intervals.proposal(subject, old)
                intervals.assign(subject, old if proposal is None else proposal[0])
                has_moved |= not np.array_equal(intervals.days_of(subject), old)
        if not has_moved:
            return


def _improve(assignment: DayAssignment, generator: np.random.Generator, deadline: Deadline) -> None:
    exchange = BlockExchange(assignment)
    for first in range(0, _MAX_SWEEPS, SWEEPS_IN_A_CYCLE):
        before = exchange.total_loss()
        for visits in exchange.blocks(first, generator):
            if deadline.expired:
                return
            assignment.move(visits, exchange.best_days(visits, exchange.quadratic_losses))
        # Moves all of a subject's visits at once, which exchanges of single visits do only slowly.
        for subject in np.unique(assignment.owner[assignment.days != assignment.ideal]).tolist():
            if deadline.expired:
                return
            if assignment.losses[subject].ideal.size > 1:
                current = assignment.unassign(subject)
                found = assignment.best_days(subject, current)
                assignment.assign(subject, current if found is None else found)
        if deadline.expired or before - exchange.total_loss() <= _MIN_GAIN * abs(before):
            return
