"""Moves visits off overfull days."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Ints
from engine.core.deadline import Deadline
from engine.planning.rosters.assignment import Seating
from engine.planning.rosters.linear_assignment import Exchange
from engine.planning.rosters.losses import Springs

MAX_VISITS = 1_000_000

_MAX_TURNS = 60
_TURNS_IN_A_ROUND = 4
_WORTH_GOING_ON = 2e-3


@dataclass(frozen=True)
class Overfull(Exception):
    """More visits must fall in a run of days than it has room for."""

    first: int
    last: int
    visits: int
    open_days: int


@dataclass(frozen=True)
class Unseated(Exception):
    """No seating was found, though none is ruled out."""

    subjects: int
    busiest: int
    timed_out: bool


def seat_all(subjects: Sequence[Springs], open_days: Ints, per_day: int, deadline: Deadline) -> Seating:
    """Raises `Overfull` or `Unseated`. Each subject has a visit or more."""
    seating, generator = Seating(subjects, open_days, per_day), np.random.default_rng(0)
    _check_room(seating)
    _fill(seating, generator, deadline)
    _improve(seating, generator, deadline.share(0.8))
    return seating


def _check_room(seating: Seating) -> None:
    """Hall's condition, on the days that each visit can reach."""
    reaches = {id(each): each.limits.reach(each.days.size) for each in seating.subjects}
    low, high = (np.concatenate([reaches[id(each)][side] for each in seating.subjects]) for side in (0, 1))
    firsts, lasts = np.searchsorted(seating.open, low), np.searchsorted(seating.open, high, side="right") - 1
    order = np.argsort(lasts)
    ends, cuts = np.unique(lasts[order], return_index=True)
    starts, start_of = np.unique(firsts, return_inverse=True)
    due, worst = np.zeros(starts.size, dtype=np.intp), None
    for end, visits in zip(ends.tolist(), np.split(start_of[order], cuts[1:]), strict=True):
        due += np.bincount(visits, minlength=starts.size)
        inside, days = due[::-1].cumsum()[::-1], end + 1 - starts
        crowding = np.where(days > 0, inside / days.clip(1), 0.0)
        at = int(crowding.argmax())
        if crowding[at] > (seating.per_day if worst is None else worst.visits / worst.open_days):
            worst = Overfull(int(seating.open[starts[at]]), int(seating.open[end]), int(inside[at]), int(days[at]))
    if worst is not None:
        raise worst


def _fill(seating: Seating, generator: np.random.Generator, deadline: Deadline) -> None:
    """One who cannot be seated displaces others, and the days fought over grow dearer, until all have found room."""
    subjects, tolls = seating.subjects, np.ones(seating.room.size)
    waiting = deque(sorted(range(len(subjects)), key=lambda subject: -subjects[subject].stiffness))
    patience = 3_000 + 10 * len(subjects)
    while waiting:
        if deadline.expired or patience < 0:
            raise Unseated(len(waiting), int(tolls.argmax()), deadline.expired)
        subject = waiting.popleft()
        days = seating.best_days(subject, subjects[subject].days)
        if days is None:
            days = seating.any_days(subject, tolls)
            for day in days[seating.room[days] == 0].tolist():
                if not seating.room[day]:
                    waiting.append(int(seating.owner[generator.choice(np.flatnonzero(seating.days == day))]))
                    seating.unseat(waiting[-1])
                    tolls[day] += 1 / seating.per_day
                    patience -= 1
            nearer = seating.best_days(subject, days)
            days = days if nearer is None else nearer
        seating.seat(subject, days)


def _improve(seating: Seating, generator: np.random.Generator, deadline: Deadline) -> None:
    exchange = Exchange(seating)
    for first in range(0, _MAX_TURNS, _TURNS_IN_A_ROUND):
        before = exchange.total()
        for turn in range(first, first + _TURNS_IN_A_ROUND):
            exchange.sweep(turn, generator, deadline)
        _reseat(seating, deadline)
        if deadline.expired or before - exchange.total() <= _WORTH_GOING_ON * abs(before):
            return


def _reseat(seating: Seating, deadline: Deadline) -> None:
    """Moves all of a subject's visits at once, which exchanges of single visits do only slowly."""
    for subject in np.unique(seating.owner[seating.days != seating.wanted]).tolist():
        if deadline.expired:
            return
        if seating.subjects[subject].days.size > 1:
            held = seating.unseat(subject)
            found = seating.best_days(subject, held)
            seating.seat(subject, held if found is None else found)
