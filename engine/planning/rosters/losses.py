"""What one subject loses when its visits move: by its own model, and as a chain of springs fitted to that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.planning import DayLimits, SubjectProblem
from engine.planning.subject import DayObjective

URGENCY = 0.01  # of the objective, for each day that an overdue visit waits or a closing visit comes early

_RELUCTANCE = 1e-9  # of the objective, for each day moved, so that nothing moves without cause
_WIDEST_PROBE = 10  # days


@dataclass(frozen=True, eq=False)
class Springs:
    """Days count from today. `link[i]` joins visit i to the one before it."""

    days: Ints
    limits: DayLimits
    slope: Floats
    anchor: Floats
    link: Floats

    def losses(self, rows: Ints) -> Floats:
        shifts = rows - self.days
        losses: Floats = shifts @ self.slope + (shifts**2 @ self.anchor + np.diff(shifts) ** 2 @ self.link[1:]) / 2
        return losses

    @cached_property
    def stiffness(self) -> float:
        return float((np.abs(self.slope) + self.anchor).sum())


@dataclass(frozen=True, eq=False)
class Movable:
    """A case and the days, one or more, that it would have."""

    case: SubjectProblem
    days: Ints

    @cached_property
    def limits(self) -> DayLimits:
        """Of several who are already overdue, not all can be first."""
        limits = self.case.limits
        if not self.case.is_overdue:
            return limits
        end = min(self.case.calendar.end, self.case.calendar.final_day)
        last = end if limits.last_high == limits.first_high and not limits.closes else limits.last_high
        return replace(limits, first_high=last, last_high=last)

    @cached_property
    def _value(self) -> DayObjective:
        return self.case.objective_near(self.days)

    @cached_property
    def _base(self) -> float:
        return float(self._value(self.days[None])[0])

    @property
    def _scale(self) -> float:
        return abs(self._base) or 1e-30

    def worsening(self, days: Ints) -> float:
        return max(float(self._value(days[None])[0]) - self._base, 0.0)

    def _changes(self, rows: Ints) -> Floats:
        shifts = rows - self.days
        is_late = self.case.is_overdue and self.days.size > self.limits.closes
        waited = shifts[:, 0] * is_late - shifts[:, -1] * self.limits.closes
        changes: Floats = self._value(rows) - self._base + URGENCY * self._scale * waited
        return changes

    def losses(self, rows: Ints) -> Floats:
        """For days counted from today. A plan held to a pattern could gain by leaving it, but that is a loss too."""
        rows = rows + self.case.calendar.today
        distance = np.abs(rows - self.days).sum(axis=1)
        losses: Floats = np.abs(self._changes(rows)) + _RELUCTANCE * self._scale * distance
        return losses

    def springs(self) -> Springs:
        days, calendar, limits = self.days, self.case.calendar, self.limits
        gaps = np.diff(days, prepend=calendar.previous or 0).clip(1)
        width = np.minimum(np.minimum(gaps, np.append(gaps[1:], gaps[-1])) / 4, _WIDEST_PROBE)
        width = np.minimum(width, max((limits.last_high - calendar.today) / 3, 1e-3))
        near = np.where(days + width > limits.last_high, -width, width)
        far = np.where((days - near < calendar.today) | (days - near > limits.last_high), 2 * near, -near)
        moves = np.concatenate((np.diag(near), np.diag(far), np.diag(near)[1:] + np.diag(near)[:-1]))
        at_near, at_far, in_pairs = np.split(np.nan_to_num(self._changes(days + moves)), [days.size, 2 * days.size])
        bend = 2 * (at_near / near - at_far / far) / (near - far)
        slope = at_near / near - bend * near / 2
        link = np.append(0.0, (at_near[1:] + at_near[:-1] - in_pairs) / (near[1:] * near[:-1])).clip(0)
        anchor = (bend - link - np.append(link[1:], 0.0)).clip(0) + _RELUCTANCE * self._scale
        # Where a visit could have gone downhill and did not, the hill is no steeper than that allows.
        beside = calendar.open[
            (np.searchsorted(calendar.open, days) - np.sign(slope).astype(int)).clip(0, calendar.open.size - 1)
        ]
        low, high = limits.room(days)
        steepest = (anchor + link + np.append(link[1:], 0.0)) * np.abs(beside - days) / 2
        slope = np.where((beside != days) & (low <= beside) & (beside <= high), slope.clip(-steepest, steepest), slope)
        edges = {
            name: getattr(limits, name) - calendar.today
            for name in ("first_low", "first_high", "last_low", "last_high")
        }
        return Springs(days - calendar.today, replace(limits, **edges), slope, anchor, link)
