"""The days of the subjects that have deadlines. That of a set interval depends on the day of the visit before."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Ints
from engine.planning.findings import RiskDeadline
from engine.planning.rosters.losses import URGENCY
from engine.planning.rosters.places import Places
from engine.planning.rosters.runs import HOLDING_COST
from engine.planning.safety_dates import ProofTests
from engine.planning.set_interval import IntervalDays, SetInterval
from engine.planning.subject import NO_DAYS


@dataclass(frozen=True, eq=False, slots=True)
class IntervalDraft:
    """A rule, its days with no capacity, and the places that each visit takes."""

    rule: ProofTests | RiskDeadline | SetInterval
    ideal: IntervalDays
    size: int = 1

    @property
    def is_overdue(self) -> bool:
        """Its first visit is late whatever the others do. It goes first, but may give way to one in time."""
        return bool(self.ideal.days) and self.ideal.days[0] > self.ideal.deadlines[0]

    def movable(self, walked: IntervalDays) -> Ints:
        """The days that take a place and are not pinned."""
        return np.array([day for day in walked.days[: walked.fitted] if day not in self.rule.pinned], dtype=np.intp)

    def with_pinned(self, assigned: list[int], until: int) -> list[int]:
        """The days of all its fitted visits, given the movable ones."""
        last = max([until, *assigned, *self.ideal.days])
        return sorted([*assigned, *(day for day in self.rule.pinned if day <= last)])[: self.rule.max_visits]


class IntervalAssignment:
    """As a `DayAssignment`, whose places it shares."""

    def __init__(self, drafts: Sequence[IntervalDraft], places: Places) -> None:
        self.drafts, self.places = drafts, places
        self._days = [NO_DAYS] * len(drafts)
        self._subjects: defaultdict[int, set[int]] = defaultdict(set)  # by day

    def __len__(self) -> int:
        return len(self.drafts)

    def size_of(self, subject: int) -> int:
        """The places that each of its visits takes."""
        return self.drafts[subject].size

    def priority(self, subject: int) -> float:
        """Higher takes its days sooner, whatever its loss."""
        return self.drafts[subject].rule.priority

    def sensitivity(self, subject: int) -> float:
        """What it loses for a day's move."""
        draft = self.drafts[subject]
        return 1 / draft.rule.length + URGENCY * draft.is_overdue

    def days_of(self, subject: int) -> Ints:
        """Its assigned days, without the pinned ones."""
        return self._days[subject]

    def assign(self, subject: int, days: Ints) -> None:
        """Puts an unassigned subject on free days. −1 stands for none."""
        self._days[subject] = days = days[days >= 0]
        self.places.take(days, self.size_of(subject))
        for day in days.tolist():
            self._subjects[day].add(subject)

    def unassign(self, subject: int) -> Ints:
        """Frees the subject's days, and returns them."""
        days, self._days[subject] = self._days[subject], NO_DAYS
        self.places.release(days, self.size_of(subject))
        for day in days.tolist():
            self._subjects[day].discard(subject)
        return days

    def previous_days(self, subject: int) -> Ints:
        """The days that it held in the previous plan and may still want."""
        draft = self.drafts[subject]
        days = np.array([day for day in draft.rule.commitments.unbooked if day not in draft.rule.pinned], dtype=np.intp)
        is_open: Ints = days[(days >= draft.rule.soonest) & (days <= draft.rule.final_day)]
        return is_open

    def postponed_days(self, subject: int) -> Ints:
        """The days after `until` to which the previous plan had to put off visits that were due before it."""
        draft = self.drafts[subject]
        commitments, count = draft.rule.commitments, draft.ideal.fitted - len(draft.rule.commitments.previous)
        days = () if commitments.has_changed else commitments.later[: max(count, 0)]
        return np.array([day for day in days if draft.rule.soonest <= day <= draft.rule.final_day], dtype=np.intp)

    def visits_between(self, low: int, high: int) -> list[tuple[int, int]]:
        """The subject and the day of each visit from `low` to `high`."""
        return [(each, day) for day, subjects in self._subjects.items() if low <= day <= high for each in subjects]

    def latest(self, subject: int, day: int) -> int:
        """The deadline of the subject's visit on this day; for one that is overdue, some time after that day."""
        rule = self.drafts[subject].rule
        earlier = [each for each in (*self._days[subject].tolist(), *rule.pinned) if each < day]
        if earlier:
            return rule.deadline_after(max(earlier))
        return day + rule.max_wait if self.drafts[subject].is_overdue else rule.first_deadline

    def walk(self, subject: int) -> IntervalDays:
        """The visits of an unassigned subject, on the days that are free."""
        draft = self.drafts[subject]
        return draft.rule.walk(self.places.open, self.places.free(draft.size))

    def crowded_out(self, subject: int, walked: IntervalDays) -> tuple[int, int] | None:
        """The days in which the first visit that is late only for want of room would be in time; None if none is."""
        rule, low = self.drafts[subject].rule, self.drafts[subject].rule.soonest
        if rule.commitments.was_overdue and not rule.commitments.has_changed:
            return None  # there was no room last time, and it displaces nobody by trying again
        for day, deadline in zip(walked.days[: walked.fitted], walked.deadlines, strict=False):
            is_accepted = day in rule.commitments.previous or day in self.drafts[subject].ideal.days
            if low <= deadline < day and not is_accepted:
                return low, deadline
            low = max(low, day + 1)
        return None

    def proposal(self, subject: int, old: Ints) -> tuple[Ints, float] | None:
        """The free days of an unassigned subject, and what it loses against `old`.

        None if a visit would be further past its deadline, other than an overdue first one that may wait.
        """
        draft, walked = self.drafts[subject], self.walk(subject)
        rule, days = draft.rule, draft.movable(walked)
        before = sorted([*old.tolist(), *(day for day in rule.pinned if day in walked.days)])
        deadlines = rule.deadlines(before)
        late_now, late_then = np.subtract(walked.days, walked.deadlines), np.subtract(before, deadlines).clip(0)
        later = late_now - np.append(late_then, np.zeros(late_now.size))[: late_now.size]
        if (later[int(draft.is_overdue and rule.max_wait > 0) :] > 0).any() or (old.size and not walked.days):
            return None
        waits = later[0] if draft.is_overdue and later.size else 0.0
        now, then = rule.metrics(walked.days, walked.deadlines), rule.metrics(before, deadlines)
        moved = np.setdiff1d(np.intersect1d(old, self.previous_days(subject)), days).size
        return days, now.intervals_lost - then.intervals_lost + URGENCY * waits + HOLDING_COST * moved
