"""Completes a plan around anchors, which are visits whose days are given.

The subject's best days t_1 … t_n with no anchors serve as an inspection density: the rank φ(t) is i at t_i, and linear
in between. From anchor a to anchor b there are about φ(b) − φ(a) − 1 visits, evenly spaced in φ. They are put on open
days within the limits, and then improved by coordinate descent and by trying one visit more or fewer.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from engine.core import MAX_INSPECTIONS, Deadline, Flags, Floats, Ints
from engine.planning.days import DayLimits, nearest
from engine.planning.subject import NO_DAYS, SubjectProblem
from engine.planning.windows import moved

Segment = tuple[int | None, int | None]
"""Two anchors that follow one another. None is the start or the end of the plan."""

_SPARE_DAYS = 400  # searched beyond the days wanted, since closures can push visits later
_OFFSETS = np.array([-243, -81, -27, -9, -3, -1, 1, 3, 9, 27, 81, 243])  # open days, tried for each visit
_MAX_SWEEPS = 40
_MIN_GAIN = 1e-9  # of the objective
_MAX_COUNT_CHANGES = 3  # in one segment


class Completion:
    """`closing` is the day of a last visit that every plan has. It ends the last segment, and is no anchor."""

    def __init__(self, subject: SubjectProblem, limits: DayLimits, closing: int | None, deadline: Deadline) -> None:
        self.subject, self.limits, self.closing, self.deadline = subject, limits, closing, deadline
        calendar, best = subject.calendar, subject.best.days
        self._open = calendar.between(calendar.soonest, limits.last_high)
        self._best_count = best.size
        days = best.tolist() or [max(limits.last_high, calendar.today)]
        start = min(calendar.today - 1, 2 * days[0] - days[1]) if len(days) > 1 else calendar.today - 1
        gap = days[-1] - [start, *days][-2]
        self._knots = np.array([start, *days, days[-1] + gap * MAX_INSPECTIONS], dtype=float)
        self._ranks = np.append(np.arange(len(days) + 1.0), len(days) + MAX_INSPECTIONS)
        self._filled: dict[tuple[Segment, int], Ints | None] = {}

    def segments(self, anchors: Sequence[int]) -> list[Segment]:
        """The segments from the start of the plan to its end."""
        return list(pairwise([None, *anchors, self.closing]))

    def _span(self, segment: Segment) -> tuple[float, float]:
        before, after = segment
        low = 0.0 if before is None else float(np.interp(before, self._knots, self._ranks))
        return low, max(self._ranks[-2], low) if after is None else float(np.interp(after, self._knots, self._ranks))

    def usual_count(self, segment: Segment) -> int:
        """The visits inside the segment at the best plan's density."""
        low, high = self._span(segment)
        return max(round(high - low) - (segment[1] is not None), 0) if self._best_count else 0

    def _wanted(self, segment: Segment, count: int) -> Floats:
        low, high = self._span(segment)
        step = (high - low) / (count + (segment[1] is not None))
        if segment[1] is None and (self.subject.is_open_ended or not step):
            step = 1.0
        return np.asarray(np.interp(low + step * np.arange(1, count + 1), self._ranks, self._knots))

    def fill(self, segment: Segment, count: int) -> Ints | None:
        """So many open days inside the segment and within the limits; None if there are no such days."""
        if (segment, count) not in self._filled:
            if count > 0:
                self._filled[segment, count] = self.near(segment, self._wanted(segment, count))
            else:
                self._filled[segment, count] = NO_DAYS if count == 0 and self.limits.allow_gap(*segment) else None
        return self._filled[segment, count]

    def near(self, segment: Segment, wanted: Ints | Floats) -> Ints | None:
        """The open days inside the segment that are nearest to those wanted and within the limits, or None."""
        limits = self.limits.between(*segment)
        low, high = limits.reach(wanted.size)
        if not self._open.size or (low > high).any():
            return None
        if limits.allow(days := nearest(self._open, wanted)):
            return days
        if (after := segment[1]) is not None:  # a closure that no gap can span needs no search
            before = limits.first_high - limits.max_gap
            between = self._open[(self._open > before) & (self._open < after)]
            if np.diff(between, prepend=before, append=after).max() > limits.max_gap:
                return None
        first = max(limits.first_low, int(self._open[0]))
        last = min(limits.last_high, first + 2 * (max(int(wanted[-1]), int(low[-1]), first) - first) + _SPARE_DAYS)
        charges = np.full(max(last + 1 - first, 0), np.inf)
        charges[self._open[(self._open >= first) & (self._open <= last)] - first] = 0.0
        found = limits.counted_from(first).cheapest_days(charges, np.rint(wanted).astype(np.intp) - first)
        return None if found is None else found + first

    def feasible_count(self, segment: Segment, count: int) -> int | None:
        """The count nearest to this one with which the segment meets the limits; None if none was found."""
        if self.fill(segment, count) is not None:
            return count
        limits = self.limits.between(*segment)
        fewest = max(-(-(limits.last_low - limits.first_high) // limits.max_gap), 0) + 1
        most = min((limits.last_high - limits.first_low) // limits.min_gap + 1, MAX_INSPECTIONS)
        count = max(min(max(count, fewest), most), 0)
        # Closed days shorten the longest gap that can be kept and lengthen the shortest, by a share of its length.
        tried = (count, count + 1, count - 1, count + 2, count * 5 // 4, count * 3 // 4, 2 * count, count // 2, 0)
        return next((each for each in tried if each <= max(most, 0) and self.fill(segment, each) is not None), None)

    def feasible_anchors(self, pinned: Sequence[int], wished: Iterable[int]) -> list[int]:
        """All that are pinned, and those of the others with which the limits and the count can be met."""
        anchors: list[int] = []
        for day in [*sorted({*pinned, *wished}), self.closing]:
            if day is None or day == self.closing or day in pinned:
                while anchors and anchors[-1] not in pinned and self.feasible_count((anchors[-1], day), 0) is None:
                    anchors.pop()
            elif self.feasible_count((anchors[-1] if anchors else None, day), 0) is None:
                continue
            anchors += [] if day is None or day == self.closing else [day]
        while len(anchors) > len(pinned) and self.subject.count not in (None, self.around(anchors).size):
            ends = [None, *anchors, self.closing]
            crowding = {day: np.ptp(self._span((ends[i], ends[i + 2]))) for i, day in enumerate(anchors)}
            anchors.remove(min(set(anchors) - set(pinned), key=lambda day: (crowding[day], -day)))
        return anchors

    def around(self, anchors: Sequence[int], counts: Mapping[Segment, int] | None = None) -> Ints:
        """A plan with these anchors, and in each segment about the count in `counts`, or else the usual one.

        It meets the limits and the subject's count, unless the anchors rule that out.
        """
        segments = self.segments(anchors)
        wanted = [counts[each] if counts and each in counts else self.usual_count(each) for each in segments]
        sizes = [self.feasible_count(*each) or 0 for each in zip(segments, wanted, strict=True)]
        self._meet_count(segments, sizes)
        parts = [self._inside(*each) for each in zip(segments, sizes, wanted, strict=True)]
        ends = [day for _, day in segments if day is not None]
        return np.sort(np.concatenate((*parts, ends))).astype(np.intp)

    def _inside(self, segment: Segment, size: int, wanted: int) -> Ints:
        """A last segment can meet the limits by stopping short of a long closure, which is no way to meet them."""
        days = self.fill(segment, size)
        if days is None or (segment[1] is None and size < wanted):
            other = self.subject.days_despite_limits(*segment, wanted)
            days = days if other is None else other
        return NO_DAYS if days is None else days

    def _meet_count(self, segments: list[Segment], sizes: list[int]) -> None:
        """Adds visits where they are sparsest, or drops them where they are densest."""
        if (count := self.subject.count) is None:
            return
        spans = [float(np.ptp(self._span(each))) + (each[1] is None) for each in segments]
        while short := count - sum(sizes) - (len(segments) - (self.closing is None)):
            change = 1 if short > 0 else -1
            order = sorted(range(len(sizes)), key=lambda i: -change * spans[i] / (sizes[i] + 1 + change / 2))
            chosen = next((i for i in order if self.fill(segments[i], sizes[i] + change) is not None), None)
            if chosen is None:
                return
            sizes[chosen] += change

    def improved(self, days: Ints, anchors: Sequence[int], segments: Iterable[Segment], drop_cost: float = 0) -> Ints:
        """These days, with the visits inside `segments` moved, added and dropped for gain. A drop must gain more."""
        if not self.subject.is_free_form:
            return days
        days = self._descend(days, ~np.isin(days, [*anchors, -1 if self.closing is None else self.closing]))
        for segment in segments if self.subject.count is None else ():
            if segment[1] is None and self.subject.is_open_ended:
                continue
            for change in (1, -1):
                for _ in range(_MAX_COUNT_CHANGES):
                    if self.deadline.expired or (other := self._with_count_changed(days, segment, change)) is None:
                        break
                    if not self.subject.value(other) + drop_cost * (change < 0) < self.subject.value(days):
                        break
                    days = other
        return days

    def _with_count_changed(self, days: Ints, segment: Segment, change: int) -> Ints | None:
        inside = is_inside(days, segment)
        if days.size + change > MAX_INSPECTIONS or (new := self.fill(segment, int(inside.sum()) + change)) is None:
            return None
        other = np.union1d(days[~inside], new)
        return self._descend(other, is_inside(other, segment))

    def _descend(self, days: Ints, is_free: Flags) -> Ints:
        """Moves every other free visit at once to its best day nearby, or only the one that gains most."""
        if not is_free.any():
            return days
        value, idle = self.subject.objective_near(days), 0
        current = float(value(days[None])[0])
        for sweep in range(_MAX_SWEEPS):
            if idle == 2 or self.deadline.expired:
                break
            idle += 1
            visits = np.flatnonzero(is_free & (np.arange(days.size) % 2 == sweep % 2))
            low, high = (each[visits, None] for each in self.limits.room(days))
            places = (np.searchsorted(self._open, days[visits])[:, None] + _OFFSETS).clip(0, self._open.size - 1)
            options = self._open[places]
            rows, columns = np.nonzero((options >= low) & (options <= high))
            values = np.full(options.shape, np.inf)
            values[rows, columns] = moved(value, days, visits[rows], options[rows, columns])
            gains = current - values.min(axis=1)
            if not (gaining := gains > _MIN_GAIN * abs(current)).any():
                continue
            targets, tried = options[np.arange(visits.size), values.argmin(axis=1)], np.tile(days, (2, 1))
            tried[0, visits[gaining]] = targets[gaining]
            tried[1, visits[gains.argmax()]] = targets[gains.argmax()]
            found = value(tried)
            days, current, idle = tried[found.argmin()], float(found.min()), 0
        return days


def is_inside(days: Ints, segment: Segment) -> Flags:
    """Whether each day lies strictly between the segment's anchors."""
    before, after = segment
    return (days > (-np.inf if before is None else before)) & (days < (np.inf if after is None else after))
