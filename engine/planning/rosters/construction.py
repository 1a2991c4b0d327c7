"""A first assignment: previous days are reserved, then subjects take days in turn, by risk and by sensitivity."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Ints
from engine.planning.rosters import backlog
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.displacement import Assignment, Displacement
from engine.planning.rosters.interval_assignment import IntervalAssignment
from engine.planning.set_interval import MAX_VISITS

_MAX_DISPLACEMENTS, _DISPLACEMENTS_PER_SUBJECT = 3_000, 10  # added up; beyond that the construction gives up
_DISPLACEMENT_SHARE = 0.5  # of the time; after that a visit is late rather than the roster refused


@dataclass(frozen=True)
class NoAssignmentFound(Exception):
    """Some subjects were left without days, though an assignment may exist."""

    subjects: int
    busiest_day: int
    timed_out: bool


class Construction:
    """A subject that finds no free days displaces others, and each displacement raises that day's penalty."""

    def __init__(
        self, runs: DayAssignment, intervals: IntervalAssignment, generator: np.random.Generator, deadline: Deadline
    ) -> None:
        self.runs, self.intervals, self.generator, self.places = runs, intervals, generator, runs.places
        self.displacement = Displacement((runs, intervals), runs.places, deadline.share(_DISPLACEMENT_SHARE))
        self.deadline = deadline
        self.penalties = np.ones(runs.remaining.size)
        subjects: list[tuple[Assignment, int]] = [(each, i) for each in (runs, intervals) for i in range(len(each))]
        self.waiting = deque(
            sorted(subjects, key=lambda each: (-each[0].priority(each[1]), -each[0].sensitivity(each[1])))
        )
        self.displacements_left = _MAX_DISPLACEMENTS + _DISPLACEMENTS_PER_SUBJECT * len(subjects)
        # Where dates were promised, or a set interval has them, those displaced are chosen with care.
        self.moves_few = bool(len(intervals)) or any(each.previous is not None for each in runs.losses)

    def run(self) -> None:
        """Assigns every subject, or raises `NoAssignmentFound`."""
        if self.moves_few:
            self._reserve()
        self._assign_by_risk()
        while self.waiting:
            if self.deadline.expired or self.displacements_left < 0:
                raise NoAssignmentFound(len(self.waiting), int(self.penalties.argmax()), self.deadline.expired)
            assignment, subject = self.waiting.popleft()
            assignment.unassign(subject)
            days = self._run_days(subject) if assignment is self.runs else self._interval_days(subject)
            assignment.assign(subject, days)

    def _assign_by_risk(self) -> None:
        """Those with findings. The ones who may wait, and find no day in time, choose again after the others."""
        intervals, may_wait, late = self.intervals, backlog.may_wait(self.intervals), []
        while self.waiting and self.waiting[0][0].priority(self.waiting[0][1]) and not self.deadline.expired:
            _, subject = self.waiting.popleft()
            held = intervals.unassign(subject)
            days = self._interval_days(subject)
            is_late = days.size and days[0] > intervals.drafts[subject].rule.first_deadline and days[0] not in held
            if is_late and subject in may_wait:
                late.append((intervals, subject))
            else:
                intervals.assign(subject, days)
        self.waiting.extendleft(reversed(late))

    def _reserve(self) -> None:
        for assignment, subject in self.waiting:
            if (days := assignment.previous_days(subject)).size:
                has_room = (days >= 0) & (self.places.remaining[days] >= assignment.size_of(subject))
                assignment.assign(subject, np.where(has_room, days, -1))
        for subject in range(len(self.intervals)):
            if (days := self.intervals.postponed_days(subject)).size:
                days = days[self.places.remaining[days] >= self.intervals.size_of(subject)]
                self.intervals.assign(subject, np.union1d(self.intervals.unassign(subject), days))

    def _interval_days(self, subject: int) -> Ints:
        intervals, walked = self.intervals, self.intervals.walk(subject)
        for _ in range(MAX_VISITS):
            if (span := intervals.crowded_out(subject, walked)) is None:
                break
            cleared = self.displacement.make_room(*span, intervals.size_of(subject))
            walked = intervals.walk(subject)  # even a search that fails may have moved others
            if cleared is None:
                break
        return intervals.drafts[subject].movable(walked)

    def _run_days(self, subject: int) -> Ints:
        runs, loss = self.runs, self.runs.losses[subject]
        if (days := runs.best_days(subject, loss.ideal)) is not None:
            return days
        days = runs.least_congested_days(subject, self.penalties)
        if days is None:
            self.displacement.crowded.append((loss.limits.first_low, loss.limits.first_high))
        elif self.moves_few:
            for index in range(days.size):
                if runs.remaining[days[index]] < loss.size:
                    low, high = (int(each[index]) for each in loss.limits.room(days))
                    cleared = self.displacement.make_room(low, high, loss.size)
                    days[index] = days[index] if cleared is None else cleared
        if (days is None or runs.remaining[days[0]] < loss.size) and (late := runs.late_days(subject)) is not None:
            return late
        if days is None:
            raise NoAssignmentFound(len(self.waiting) + 1, int(loss.ideal[0]), False)
        for day in days.tolist():
            while runs.remaining[day] < loss.size:
                self._displace_from(day, loss.size)
        nearer = runs.best_days(subject, days)
        return days if nearer is None else nearer

    def _displace_from(self, day: int, size: int) -> None:
        visits = [
            (each, subject) for each in (self.runs, self.intervals) for subject, _ in each.visits_between(day, day)
        ]
        assignment, subject = visits[self.generator.choice(len(visits))]
        days = assignment.unassign(subject)
        if self.moves_few:
            assignment.assign(subject, np.where(days == day, -1, days))
        self.waiting.append((assignment, subject))
        self.penalties[day] += size / self.places.capacity[day]
        self.displacements_left -= 1
