"""Local search on a small roster's assignment, with the models' exact losses in place of the quadratic ones."""

import itertools
from collections.abc import Sequence

import numpy as np

from engine.core import Deadline, Flags, Floats, Ints
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.integer_programme import choose_plans
from engine.planning.rosters.linear_assignment import BlockExchange
from engine.planning.rosters.losses import ExactLoss
from engine.planning.windows import moved

MAX_VISITS = 400  # in a roster that is refined: exact losses are slow
MAX_UNVECTORISED_VISITS = 24

_MAX_ROUNDS = 8
_MIN_GAIN = 1e-4  # of the loss, in one round, for the search to go on
_MAX_ENUMERATED = 6  # subjects, of which every ordered group of up to three is tried
_SAMPLED_GROUPS = 150  # in a round with more subjects: about as many


def refine(assignment: DayAssignment, losses: Sequence[ExactLoss], deadline: Deadline) -> None:
    """Improves the assignment in place. `losses` runs over its subjects."""
    search, generator = _LocalSearch(assignment, losses), np.random.default_rng(0)
    for _ in range(_MAX_ROUNDS):
        before = search.loss(range(len(losses)))
        for visits in search.exchange.blocks(0, generator):
            if deadline.expired:
                return
            search.exchange_days(visits)
        for group in _groups(len(losses), generator):
            if deadline.expired:
                return
            search.reinsert(group)
        if search.loss(range(len(losses))) >= before * (1 - _MIN_GAIN):
            break
    choose_plans(assignment, losses, deadline)


def _groups(count: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
    if count <= _MAX_ENUMERATED:
        return [group for size in (1, 2, 3) for group in itertools.permutations(range(count), size)]
    return [tuple(generator.choice(count, 2 + draw % 2, replace=False).tolist()) for draw in range(_SAMPLED_GROUPS)]


class _LocalSearch:
    def __init__(self, assignment: DayAssignment, losses: Sequence[ExactLoss]) -> None:
        self.assignment, self.losses, self.exchange = assignment, losses, BlockExchange(assignment)
        self._cache: dict[tuple[ExactLoss, bytes], float] = {}

    def loss(self, group: Sequence[int]) -> float:
        total = 0.0
        for subject in group:
            days = self.assignment.days_of(subject)
            if (key := (self.losses[subject], days.tobytes())) not in self._cache:
                self._cache[key] = float(self.losses[subject].values(days[None])[0])
            total += self._cache[key]
        return total

    def _move_losses(self, visits: Ints, days: Ints, allowed: Flags) -> Floats:
        assignment, losses = self.assignment, np.zeros(allowed.shape)
        for subject in np.unique(assignment.owner[visits]).tolist():
            rows, columns = np.nonzero(allowed & (assignment.owner[visits] == subject)[:, None])
            current, positions = assignment.days_of(subject), visits[rows] - assignment.starts[subject]
            losses[rows, columns] = moved(self.losses[subject].values, current, positions, days[columns])
        return losses

    def exchange_days(self, visits: Ints) -> None:
        """Visits that are not neighbours still interact a little when a test can miss, so the sum is checked."""
        owners, current = np.unique(self.assignment.owner[visits]).tolist(), self.assignment.days[visits]
        before = self.loss(owners)
        self.assignment.move(visits, self.exchange.best_days(visits, self._move_losses, reach=2))
        if self.loss(owners) >= before:
            self.assignment.move(visits, current)

    def reinsert(self, group: Sequence[int]) -> None:
        """Assigns these subjects again in this order, and keeps that if it is better."""
        assignment, before = self.assignment, self.loss(group)
        if not before:
            return
        previous, assigned = [assignment.unassign(subject) for subject in group], []
        for subject in group:
            if (days := assignment.best_days(subject, assignment.losses[subject].ideal)) is None:
                break
            assignment.assign(subject, days)
            assigned.append(subject)
        if len(assigned) < len(group) or self.loss(group) >= before:
            for subject in assigned:
                assignment.unassign(subject)
            for subject, days in zip(group, previous, strict=True):
                assignment.assign(subject, days)
