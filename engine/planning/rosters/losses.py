"""What one subject loses when its visits move: exactly, by its own model, and as a quadratic fitted to that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Floats, Ints
from engine.planning import DayLimits, SubjectProblem

_URGENCY = 0.01  # of the objective, for each day that an overdue visit waits or a closing visit comes early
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


class ExactLoss:
    """The model's own loss from leaving the `ideal` days, which are one or more and count from the subject's origin."""

    def __init__(self, subject: SubjectProblem, ideal: Ints) -> None:
        self.subject, self.ideal = subject, ideal
        self._objective = subject.objective_near(ideal)
        self._ideal_value = float(self._objective(ideal[None])[0])
        self._scale = abs(self._ideal_value) or 1e-30

    @cached_property
    def limits(self) -> DayLimits:
        """The subject's limits, but an overdue visit may wait: not all who are overdue can be first."""
        limits = self.subject.limits
        if not self.subject.is_overdue:
            return limits
        end = min(self.subject.calendar.end, self.subject.calendar.final_day)
        last = end if limits.last_high == limits.first_high and not limits.closes else limits.last_high
        return replace(limits, first_high=last, last_high=last)

    def objective_increase(self, days: Ints) -> float:
        """How much worse the objective is on these days, in its own unit and without penalties; never below 0."""
        return max(float(self._objective(days[None])[0]) - self._ideal_value, 0.0)

    def _changes(self, rows: Ints) -> Floats:
        shifts = rows - self.ideal
        is_late = self.subject.is_overdue and self.ideal.size > self.limits.closes
        waited = shifts[:, 0] * is_late - shifts[:, -1] * self.limits.closes
        changes: Floats = self._objective(rows) - self._ideal_value + _URGENCY * self._scale * waited
        return changes

    def values(self, rows: Ints) -> Floats:
        """The loss of each row of days from today. A plan that gains by leaving its pattern counts that as a loss."""
        rows = rows + self.subject.calendar.today
        distance = np.abs(rows - self.ideal).sum(axis=1)
        losses: Floats = np.abs(self._changes(rows)) + _MOVE_PENALTY * self._scale * distance
        return losses

    def quadratic(self) -> QuadraticLoss:
        """A convex approximation, from finite differences."""
        days, calendar, limits = self.ideal, self.subject.calendar, self.limits
        gaps = np.diff(days, prepend=calendar.previous or 0).clip(1)
        step = np.minimum(np.minimum(gaps, np.append(gaps[1:], gaps[-1])) / 4, _MAX_STEP)
        step = np.minimum(step, max((limits.last_high - calendar.today) / 3, 1e-3))
        near = np.where(days + step > limits.last_high, -step, step)
        far = np.where((days - near < calendar.today) | (days - near > limits.last_high), 2 * near, -near)
        moves = np.concatenate((np.diag(near), np.diag(far), np.diag(near)[1:] + np.diag(near)[:-1]))
        at_near, at_far, in_pairs = np.split(np.nan_to_num(self._changes(days + moves)), [days.size, 2 * days.size])
        curvature = 2 * (at_near / near - at_far / far) / (near - far)
        gradient = at_near / near - curvature * near / 2
        before = np.append(0.0, (at_near[1:] + at_near[:-1] - in_pairs) / (near[1:] * near[:-1])).clip(0)
        after = np.append(before[1:], 0.0)
        own = (curvature - before - after).clip(0) + _MOVE_PENALTY * self._scale
        # The ideal days are optimal, so the gradient must not make an allowed move to the next open day look better.
        downhill = np.searchsorted(calendar.open, days) - np.sign(gradient).astype(int)
        neighbour = calendar.open[downhill.clip(0, calendar.open.size - 1)]
        low, high = limits.room(days)
        steepest = (own + before + after) * np.abs(neighbour - days) / 2
        could_move = (neighbour != days) & (low <= neighbour) & (neighbour <= high)
        gradient = np.where(could_move, gradient.clip(-steepest, steepest), gradient)
        bounds = ("first_low", "first_high", "last_low", "last_high")
        from_today = replace(limits, **{name: getattr(limits, name) - calendar.today for name in bounds})
        return QuadraticLoss(days - calendar.today, from_today, gradient, own, before)
