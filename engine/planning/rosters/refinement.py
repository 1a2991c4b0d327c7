"""Improves the seating of a small roster by the models' own losses, where the springs only approximate them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.planning.rosters import integer_programme as partition
from engine.planning.rosters.assignment import Seating
from engine.planning.rosters.linear_assignment import Exchange
from engine.planning.rosters.losses import Movable
from engine.planning.windows import moved

MAX_VISITS = 400
MAX_SLOW_VISITS = 24

_MAX_ROUNDS = 8
_GROUPS_IN_A_ROUND = 150


def refine(seating: Seating, subjects: Sequence[Movable], deadline: Deadline) -> None:
    refiner, generator = _Refiner(seating, subjects), np.random.default_rng(0)
    for _ in range(_MAX_ROUNDS):
        before = refiner.loss(range(len(subjects)))
        for turn in range(4):
            for visits in refiner.exchange.blocks(turn, generator):
                if deadline.expired:
                    return
                refiner.reassign(visits)
        for group in refiner.groups(generator):
            if deadline.expired:
                return
            refiner.reseat(group)
        if refiner.loss(range(len(subjects))) >= before * (1 - 1e-4):
            break
    is_small = len(subjects) <= partition.MAX_SUBJECTS and np.diff(seating.starts).max() <= partition.MAX_VISITS_EACH
    if is_small and all(each.case.is_vectorised for each in subjects):
        partition.choose_plans(seating, subjects, deadline)


@dataclass(frozen=True, eq=False)
class _Refiner:
    seating: Seating
    subjects: Sequence[Movable]
    _known: dict[tuple[int, bytes], float] = field(default_factory=dict)

    @property
    def exchange(self) -> Exchange:
        return Exchange(self.seating)

    def loss(self, group: Sequence[int]) -> float:
        total = 0.0
        for subject in group:
            days = self.seating.of(subject)
            if (key := (id(self.subjects[subject]), days.tobytes())) not in self._known:
                self._known[key] = float(self.subjects[subject].losses(days[None])[0])
            total += self._known[key]
        return total

    def _losses(self, visits: Ints, days: Ints, allowed: Flags) -> Floats:
        seating, losses = self.seating, np.zeros(allowed.shape)
        for subject in np.unique(seating.owner[visits]).tolist():
            rows, columns = np.nonzero(allowed & (seating.owner[visits] == subject)[:, None])
            places = visits[rows] - seating.starts[subject]
            losses[rows, columns] = moved(self.subjects[subject].losses, seating.of(subject), places, days[columns])
        return losses

    def reassign(self, visits: Ints) -> None:
        """Visits that are not neighbours still interact a little when a test can miss, so the whole is checked."""
        owners, held = np.unique(self.seating.owner[visits]).tolist(), self.seating.days[visits]
        before = self.loss(owners)
        self.seating.move(visits, self.exchange.reassigned(visits, self._losses, reach=2))
        if self.loss(owners) >= before:
            self.seating.move(visits, held)

    def groups(self, generator: np.random.Generator) -> list[tuple[int, ...]]:
        count = len(self.subjects)
        if count <= 6:
            return [group for size in (1, 2, 3) for group in itertools.permutations(range(count), size)]
        return [
            tuple(generator.choice(count, 2 + turn % 2, replace=False).tolist()) for turn in range(_GROUPS_IN_A_ROUND)
        ]

    def reseat(self, group: Sequence[int]) -> None:
        """Seats these again in this order, and keeps that if it is better."""
        seating, before = self.seating, self.loss(group)
        if not before:
            return
        held, seated = [seating.unseat(subject) for subject in group], []
        for subject in group:
            if (days := seating.best_days(subject, seating.subjects[subject].days)) is None:
                break
            seating.seat(subject, days)
            seated.append(subject)
        if len(seated) < len(group) or self.loss(group) >= before:
            for subject in seated:
                seating.unseat(subject)
            for subject, days in zip(group, held, strict=True):
                seating.seat(subject, days)
