"""Makes room for a visit that would break a limit, by moving as few others as possible: an augmenting path."""

import numpy as np

from engine.core import Deadline, Ints
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.interval_assignment import IntervalAssignment
from engine.planning.rosters.places import Places

Assignment = DayAssignment | IntervalAssignment

_MAX_TRIED, _MAX_COMPARED = 60, 8  # visits that might give way, and of those, the ones that can
_MAX_PATH = 8  # visits moved to make room for one


class Displacement:
    def __init__(self, assignments: tuple[Assignment, ...], places: Places, deadline: Deadline) -> None:
        self._assignments, self._places, self._searched_until = assignments, places, 0
        self._deadline = deadline
        self._full: list[tuple[int, int, int]] = []  # spans in which no room could be made, and for what size
        self.crowded: list[tuple[int, int]] = []  # those spans, and the further ones that were searched for them

    def make_room(self, low: int, high: int, size: int) -> int | None:
        """A day from `low` to `high` that has been cleared for a visit of this size; None if none could be."""
        is_known = any(first <= low and high <= last and size >= tried for first, last, tried in self._full)
        if is_known or self._deadline.expired:
            return None
        self._searched_until = high
        day = self._cleared(low, high, size, _MAX_PATH)
        if day is None:
            self.crowded.append((low, self._searched_until))
            self._full.append((low, high, size))
        return day

    def _cleared(self, low: int, high: int, size: int, depth: int) -> int | None:
        """If no visit there has a free day to go to, room is first made for the one that may wait longest."""
        visits = [
            (each.latest(subject, day), each, subject, day)
            for each in self._assignments
            for subject, day in _spread(each.visits_between(low, high), 4 * _MAX_TRIED)
            if self._places.capacity[day] >= size
        ]
        visits.sort(key=lambda visit: -visit[0])
        self._searched_until = max(self._searched_until, high)
        visits = [visit for visit in visits if self._places.remaining[visit[3]] + visit[1].size_of(visit[2]) >= size]
        movable = [visit[1:] for visit in visits if self._may_move(*visit[:3])]
        cleared = self._move_cheapest(movable[:_MAX_TRIED], size)
        if cleared is None and depth > 1 and visits and visits[0][0] > high:
            latest, assignment, subject, day = visits[0]
            further = self._cleared(high + 1, latest, assignment.size_of(subject), depth - 1)
            if further is not None and day in assignment.days_of(subject):
                return self._move_cheapest([(assignment, subject, day)], size)
        return cleared

    def _may_move(self, latest: int, assignment: Assignment, subject: int) -> bool:
        """A set interval needs a free day up to its deadline. Other visits can go later if their neighbours do."""
        free = self._places.free(assignment.size_of(subject))
        return isinstance(assignment, DayAssignment) or bool(free.size and free[0] <= latest)

    def _move_cheapest(self, visits: list[tuple[Assignment, int, int]], size: int) -> int | None:
        moves: list[tuple[float, Assignment, int, int, Ints]] = []
        for assignment, subject, day in visits:
            old, wanted = assignment.unassign(subject), np.array([day])
            if self._places.remaining[day] >= size:
                self._places.take(wanted, size)
                if (proposal := assignment.proposal(subject, old)) is not None:
                    moves.append((proposal[1], assignment, subject, day, proposal[0]))
                self._places.release(wanted, size)
            assignment.assign(subject, old)
            if len(moves) == _MAX_COMPARED:
                break
        if not moves:
            return None
        _, assignment, subject, day, days = min(moves, key=lambda move: move[0])
        assignment.unassign(subject)
        assignment.assign(subject, days)
        return day


def _spread(visits: list[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    return visits[:: len(visits) // count + 1]
