"""Assigns visits to days within a daily capacity: a feasibility check, a greedy construction, then local search."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Ints
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.linear_assignment import SWEEPS_IN_A_CYCLE, BlockExchange
from engine.planning.rosters.losses import QuadraticLoss

MAX_VISITS = 1_000_000

_MAX_DISPLACEMENTS, _DISPLACEMENTS_PER_SUBJECT = 3_000, 10  # added up; beyond that the construction gives up
_IMPROVEMENT_SHARE = 0.8  # of the time left; the rest is for refinement
_MAX_SWEEPS = 60
_MIN_GAIN = 2e-3  # of the loss, in one cycle of sweeps, for the search to go on


@dataclass(frozen=True)
class CapacityExceeded(Exception):
    """More visits must fall from day `first` to day `last` than their open days can take."""

    first: int
    last: int
    visits: int
    open_days: int


@dataclass(frozen=True)
class NoAssignmentFound(Exception):
    """Some subjects were left without days, though an assignment may exist."""

    subjects: int
    busiest_day: int
    timed_out: bool


def assign_days(losses: Sequence[QuadraticLoss], open_days: Ints, capacity: int, deadline: Deadline) -> DayAssignment:
    """An assignment of small summed loss, for subjects with a visit or more. Raises either exception above."""
    assignment, generator = DayAssignment(losses, open_days, capacity), np.random.default_rng(0)
    _check_capacity(assignment)
    _construct(assignment, generator, deadline)
    _improve(assignment, generator, deadline.share(_IMPROVEMENT_SHARE))
    return assignment


def _check_capacity(assignment: DayAssignment) -> None:
    """Hall's condition, on the days that each visit can reach."""
    reaches = {id(each): each.limits.reach(each.ideal.size) for each in assignment.losses}
    low, high = (np.concatenate([reaches[id(each)][side] for each in assignment.losses]) for side in (0, 1))
    open_days = assignment.open
    firsts, lasts = np.searchsorted(open_days, low), np.searchsorted(open_days, high, side="right") - 1
    order = np.argsort(lasts)
    ends, cuts = np.unique(lasts[order], return_index=True)
    starts, start_of = np.unique(firsts, return_inverse=True)
    due, worst = np.zeros(starts.size, dtype=np.intp), None
    for end, visits in zip(ends.tolist(), np.split(start_of[order], cuts[1:]), strict=True):
        due += np.bincount(visits, minlength=starts.size)
        inside, days = due[::-1].cumsum()[::-1], end + 1 - starts
        per_day = np.where(days > 0, inside / days.clip(1), 0.0)
        at = int(per_day.argmax())
        if per_day[at] > (assignment.capacity if worst is None else worst.visits / worst.open_days):
            worst = CapacityExceeded(int(open_days[starts[at]]), int(open_days[end]), int(inside[at]), int(days[at]))
    if worst is not None:
        raise worst


def _construct(assignment: DayAssignment, generator: np.random.Generator, deadline: Deadline) -> None:
    """A subject that finds no free days displaces others, and each displacement raises that day's penalty."""
    losses, penalties = assignment.losses, np.ones(assignment.remaining.size)
    sensitivity = [float((np.abs(each.gradient) + each.shift_curvature).sum()) for each in losses]
    waiting = deque(sorted(range(len(losses)), key=lambda subject: -sensitivity[subject]))
    displacements_left = _MAX_DISPLACEMENTS + _DISPLACEMENTS_PER_SUBJECT * len(losses)
    while waiting:
        if deadline.expired or displacements_left < 0:
            raise NoAssignmentFound(len(waiting), int(penalties.argmax()), deadline.expired)
        subject = waiting.popleft()
        days = assignment.best_days(subject, losses[subject].ideal)
        if days is None:
            days = assignment.least_congested_days(subject, penalties)
            for day in days[assignment.remaining[days] == 0].tolist():
                if not assignment.remaining[day]:
                    waiting.append(int(assignment.owner[generator.choice(np.flatnonzero(assignment.days == day))]))
                    assignment.unassign(waiting[-1])
                    penalties[day] += 1 / assignment.capacity
                    displacements_left -= 1
            nearer = assignment.best_days(subject, days)
            days = days if nearer is None else nearer
        assignment.assign(subject, days)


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
