"""What one subject loses when its visits move: exactly, by its own model, and as a quadratic fitted to that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Floats, Ints
from engine.planning import DayLimits, SubjectProblem
from engine.planning.subject import DayObjective

URGENCY = 0.01  # of the objective, for each day that an overdue visit waits or a closing visit comes early
_MOVE_PENALTY = 1e-9  # of the objective, for each day moved, so that nothing moves without cause
_MAX_STEP = 10  # days, in the finite differences: about as far as visits move


@dataclass(frozen=True, eq=False)
class QuadraticLoss:
    """The package docstring's g, a and b, over the visits. Days count from today."""

    ideal: Ints
    limits: DayLimits
    gradient: Floats
    shift_curvature: Floats
    gap_curvature: Floats  # of the gap before each visit; 0 for the first
    size: int = 1  # the places that each visit takes
    previous: Ints | None = None  # each visit's day in the previous plan, or −1
    move_costs: Floats | None = None  # of leaving that day
    late_limits: DayLimits | None = None  # if the first visit may be late where no room can be made for it

    @property
    def sensitivity(self) -> float:
        """About what moving all visits by a day loses."""
        return float((np.abs(self.gradient) + self.shift_curvature).sum())

    def value(self, days: Ints) -> float:
        """The loss of these days."""
        shifts = days - self.ideal
        squares = self.shift_curvature @ shifts**2 + self.gap_curvature[1:] @ np.diff(shifts) ** 2
        moves = 0.0 if self.move_costs is None else self.move_costs[days != self.previous].sum()
        return float(self.gradient @ shifts + squares / 2 + moves)


class ExactLoss:
    """The model's own loss from leaving the `ideal` days, which are one or more and count from the subject's origin."""

    def __init__(self, subject: SubjectProblem, ideal: Ints, weight: float = 1.0) -> None:
        self.subject, self.ideal, self._weight = subject, ideal, weight
        self._objective = subject.objective_near(ideal)
        self._ideal_value = float(self._objective(ideal[None])[0])
        self.scale = abs(self._ideal_value) or 1e-30

    @cached_property
    def limits(self) -> DayLimits:
        """The subject's limits, but an overdue visit may wait: not all who are overdue can be first."""
        return self.late_limits if self.subject.is_overdue else self.subject.limits

    @property
    def late_limits(self) -> DayLimits:
        """The subject's limits, with none on how late the first visit is."""
        limits = self.subject.limits
        end = min(self.subject.calendar.end, self.subject.calendar.final_day)
        last = end if limits.last_high == limits.first_high and not limits.closes else limits.last_high
        return replace(limits, first_high=last, last_high=last)

    def objective_increase(self, days: Ints) -> float:
        """How much worse the objective is on these days, in its own unit and without penalties; never below 0."""
        return max(float(self._objective(days[None])[0]) - self._ideal_value, 0.0)

    def _changes(self, rows: Ints, objective: DayObjective, ideal_value: float) -> Floats:
        shifts = rows - self.ideal
        is_late = self.subject.is_overdue and self.ideal.size > self.limits.closes
        waited = shifts[:, 0] * is_late - shifts[:, -1] * self.limits.closes
        changes: Floats = objective(rows) - ideal_value + URGENCY * self.scale * waited
        return changes

    def values(self, rows: Ints) -> Floats:
        """The loss of each row of days from today. A plan that gains by leaving its pattern counts that as a loss."""
        rows = rows + self.subject.calendar.today
        distance = np.abs(rows - self.ideal).sum(axis=1)
        losses: Floats = (
            np.abs(self._changes(rows, self._objective, self._ideal_value)) + _MOVE_PENALTY * self.scale * distance
        )
        return self._weight * losses

    def quadratic(self) -> QuadraticLoss:
        """A convex approximation, from finite differences."""
        days, calendar, limits = self.ideal, self.subject.calendar, self.limits
        gaps = np.diff(days, prepend=calendar.previous or 0).clip(1)
        step = np.minimum(np.minimum(gaps, np.append(gaps[1:], gaps[-1])) / 4, _MAX_STEP)
        step = np.minimum(step, max((limits.last_high - calendar.today) / 3, 1e-3))
        near = np.where(days + step > limits.last_high, -step, step)
        far = np.where((days - near < calendar.today) | (days - near > limits.last_high), 2 * near, -near)
        moves = np.concatenate((np.diag(near), np.diag(far), np.diag(near)[1:] + np.diag(near)[:-1]))
        smooth = self.subject.lagrangian_near(days)
        changes = self._changes(days + moves, smooth, float(smooth(days[None])[0]))
        at_near, at_far, in_pairs = np.split(np.nan_to_num(changes), [days.size, 2 * days.size])
        curvature = 2 * (at_near / near - at_far / far) / (near - far)
        gradient = at_near / near - curvature * near / 2
        before = np.append(0.0, (at_near[1:] + at_near[:-1] - in_pairs) / (near[1:] * near[:-1])).clip(0)
        after = np.append(before[1:], 0.0)
        own = (curvature - before - after).clip(0) + _MOVE_PENALTY * self.scale
        # The ideal days are optimal, so the gradient must not make an allowed move to the next open day look better.
        downhill = np.searchsorted(calendar.open, days) - np.sign(gradient).astype(int)
        neighbour = calendar.open[downhill.clip(0, calendar.open.size - 1)]
        low, high = limits.room(days)
        steepest = (own + before + after) * np.abs(neighbour - days) / 2
        could_move = (neighbour != days) & (low <= neighbour) & (neighbour <= high)
        gradient = np.where(could_move, gradient.clip(-steepest, steepest), gradient)
        return QuadraticLoss(days - calendar.today, limits.counted_from(calendar.today), gradient, own, before)
