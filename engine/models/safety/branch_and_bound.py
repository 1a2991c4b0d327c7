"""The exact optimum over multiples of a step.

A box is a range of multiples for each test. It is dropped if its bounds show that no policy in it meets the target, or
that none beats the best so far. Otherwise it is halved, down to single policies. The boxes with the lowest bound on the
objective go first, many at a time.
"""

from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Floats, Ints
from engine.models.safety.criteria import Goal, Pfd, Rate
from engine.models.safety.pfd import OutOfTime
from engine.models.safety.segments import count_cuts

_CUTS_IN_A_ROUND = 300_000  # bounds the time between checks of the deadline
_BOXES_IN_A_ROUND = 8_000
_MAX_BOXES = 1_000_000  # waiting; beyond that the search gives up its proof
_TIE = 1e-11  # relative: PFDs that differ by less count as equal


@dataclass(frozen=True)
class Grid:
    """The multiples of `step` from `first` to `last`, of which none passes `longest` by rounding."""

    step: float
    first: int
    last: int
    longest: float

    def intervals(self, multiples: Floats) -> Floats:
        """The interval at each multiple."""
        return np.minimum(multiples * self.step, self.longest)

    def rounded_down(self, intervals: Floats) -> Floats:
        """The longest of its intervals within each of these, or else its shortest."""
        return self.intervals(np.floor(intervals / self.step + 1e-9).clip(self.first, self.last))


def branch_and_bound(goal: Goal, grid: Grid, start: Floats, deadline: Deadline) -> tuple[Floats, bool]:
    """The best intervals, and whether that is proven. Those of `start` meet the target."""
    return _Search(goal, grid, start).run(deadline)


class _Search:
    """Boxes are [box, lowest or highest multiple, test]."""

    def __init__(self, goal: Goal, grid: Grid, start: Floats) -> None:
        self.goal, self.grid, self.best = goal, grid, start
        self.value = float(goal.objective.at(start[None])[0])

    @property
    def to_beat(self) -> float:
        return self.value - _TIE * abs(self.value) if isinstance(self.goal.objective, Pfd) else self.value

    def run(self, deadline: Deadline) -> tuple[Floats, bool]:
        boxes = np.repeat([[[float(self.grid.first)], [self.grid.last]]], len(self.goal.problem.tests), axis=2)
        bounds = np.array([-np.inf])
        while bounds.size and bounds.size <= _MAX_BOXES and not deadline.expired:
            taken = self._next(boxes, bounds)
            try:
                halves, their_bounds = self._branch(boxes[taken])
            except OutOfTime:
                break
            boxes = np.concatenate((np.delete(boxes, taken, axis=0), halves))
            bounds = np.concatenate((np.delete(bounds, taken), their_bounds))
            is_open = bounds < self.to_beat
            boxes, bounds = boxes[is_open], bounds[is_open]
        return self.best, not bounds.size

    def _ranges(self, boxes: Floats) -> tuple[Floats, Floats]:
        return self.grid.intervals(boxes[:, 0]), self.grid.intervals(boxes[:, 1])

    def _next(self, boxes: Floats, bounds: Floats) -> Ints:
        order = np.argsort(bounds)[:_BOXES_IN_A_ROUND]
        cuts = np.add(*count_cuts(self.goal.problem.mission, *self._ranges(boxes[order]))).sum(axis=1)
        return order[: 1 + np.searchsorted(cuts.cumsum(), _CUTS_IN_A_ROUND)]

    def _branch(self, boxes: Floats) -> tuple[Floats, Floats]:
        """The halves of those boxes that may hold a better policy, and a bound on the objective of each."""
        goal = self.goal
        if not len(boxes := self._affordable(boxes)):
            return boxes, np.empty(0)
        values = goal.constraint.bound(*self._ranges(boxes))
        may_meet = values <= goal.limit + goal.margin
        if not may_meet.any():
            return boxes[:0], np.empty(0)
        boxes, values = boxes[may_meet], values[may_meet]
        shortest, longest = self._ranges(boxes)
        bounds = values if goal.objective is goal.constraint else goal.objective.bound(shortest, longest)
        is_single = (shortest == longest).all(axis=1)
        self._consider(longest[is_single], bounds[is_single], values[is_single])
        is_open = ~is_single & (bounds < self.to_beat)
        halves = self._halves(boxes[is_open])
        if isinstance(goal.objective, Rate):
            return halves, goal.objective.bound(*self._ranges(halves))
        return halves, np.tile(bounds[is_open], 2)

    def _consider(self, policies: Floats, objectives: Floats, values: Floats) -> None:
        for index in np.argsort(objectives).tolist():
            if objectives[index] < self.to_beat and self.goal.is_met(policies[index], values[index]):
                self.best, self.value = policies[index], float(objectives[index])
                return

    def _affordable(self, boxes: Floats) -> Floats:
        """The boxes, less the intervals that by themselves spend more than the best so far or the budget."""
        goal = self.goal
        rate, most = (goal.objective, self.value) if isinstance(goal.objective, Rate) else (goal.constraint, goal.limit)
        if not isinstance(rate, Rate):
            return boxes
        least = rate.weights / self.grid.intervals(boxes[:, 1])
        room = most * (1 + 1e-13) - (least.sum(axis=1, keepdims=True) - least)
        lowest = np.ceil(rate.weights / room.clip(1e-250) / self.grid.step - 1e-6)
        boxes = np.stack((np.maximum(boxes[:, 0], lowest), boxes[:, 1]), axis=1)
        return boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]

    def _halves(self, boxes: Floats) -> Floats:
        """Each is cut across the test whose range loosens the bound on the PFD most."""
        shortest, longest = self._ranges(boxes)
        mission = self.goal.problem.mission
        exposure_ignored = np.minimum(longest, mission * (longest - shortest) / shortest)
        test = ((self.goal.influence + 1e-3) * exposure_ignored).argmax(axis=1)
        rows = np.arange(len(boxes))
        low, high = boxes[rows, 0, test], boxes[rows, 1, test]
        middle = np.floor(np.sqrt(low * high)).clip(low, high - 1)
        lower, upper = boxes.copy(), boxes.copy()
        lower[rows, 1, test], upper[rows, 0, test] = middle, middle + 1
        return np.concatenate((lower, upper))
