"""A subject with booked dates, or with the visits of a previous plan.

Pinned visits, which are booked or within the notice, never move. Of the other previous visits, those that are still
allowed stay if the subject has not changed. If it has, its days minimise

    f(d) + min_gain·|f*|·(the number of those visits that are not among d),

where f* is the best objective around the pinned visits. The set of visits kept is found by local search, from all and
from none, and `completion` supplies the days between them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Ints, Refusal
from engine.planning.commitments import SAME_VISIT_DAYS, Commitments
from engine.planning.completion import Completion, is_inside
from engine.planning.days import DayLimits, OpenDays
from engine.planning.finished import FinishedSubject
from engine.planning.finite_horizon import FiniteHorizonSubject
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, Kind, Status, SubjectProblem

_MAX_PASSES = 3  # over the previous visits, keeping or freeing each


@dataclass(frozen=True, eq=False)
class CommittedSubject(SubjectProblem):
    """Its calendar's open days are those after the notice, and those of pinned visits."""

    calendar: OpenDays
    uncommitted: SubjectProblem
    commitments: Commitments
    after: Callable[[Ints], SubjectProblem]  # the subject once these visits have been made and have found nothing
    deadline: Deadline

    def _days(self, from_today: Sequence[int]) -> list[int]:
        return [self.calendar.today + day for day in from_today]

    @cached_property
    def booked(self) -> list[int]:
        """The booked days that the model has a visit for."""
        if isinstance(self.uncommitted, FinishedSubject):
            return []
        booked = self._days(self.commitments.booked)
        return booked[:1] if self.uncommitted.has_one_visit else [day for day in booked if day <= self._last_day]

    @property
    def _last_day(self) -> int:
        return self.uncommitted.limits.last_high

    def _still_open(self, from_today: Sequence[int]) -> list[int]:
        days = self._days(from_today)
        return [day for day in days if self.calendar.soonest <= day == self.calendar.opening(day)]

    @cached_property
    def limits(self) -> DayLimits:
        """A first visit that was late in the previous plan, or is booked soon for one overdue, may stay so."""
        limits, commitments, late = self.uncommitted.limits, self.commitments, []
        if commitments.was_overdue and not commitments.has_changed:
            late += self._still_open(commitments.previous[:1])
        if self.uncommitted.is_overdue:
            late += [day for day in self.booked[:1] if day <= limits.first_high + SAME_VISIT_DAYS]
        first_high = max([limits.first_high, *late])
        last_high = max(limits.last_high, first_high) if self.has_one_visit else limits.last_high
        return replace(limits, first_high=first_high, last_high=last_high)

    @cached_property
    def _known_days(self) -> Ints | None:
        """The previous plan's days, if nothing calls for a change."""
        commitments, subject = self.commitments, self.uncommitted
        if commitments.has_changed or isinstance(subject, FinishedSubject):
            return None
        wished = [day for day in (*commitments.previous, *commitments.later) if day not in commitments.booked]
        if len(self._still_open(wished)) < len(wished):
            return None
        days = np.array(sorted([*self.booked, *self._days(wished)]), dtype=np.intp)
        is_allowed = self.limits.allow(days) and subject.count in (None, days.size)
        is_allowed = is_allowed and bool(days.size or not subject.is_overdue)
        return days if is_allowed and subject.meets_target(days) else None

    @cached_property
    def _solved(self) -> SubjectProblem:
        known = self._known_days
        return self.uncommitted if known is None else self.uncommitted.with_known_best(known)

    @cached_property
    def _completion(self) -> Completion:
        return Completion(self._solved, self.limits, self._closing_day(), self.deadline)

    def _closing_day(self) -> int | None:
        best, commitments = self._solved.best.days, self.commitments
        if not self.limits.closes or not best.size:
            return None
        last, gap = int(best[-1]), int(np.diff(best, prepend=self.calendar.today - 2 * SAME_VISIT_DAYS)[-1])
        if self.booked and last - self.booked[-1] <= max(min(SAME_VISIT_DAYS, gap // 2), self.limits.min_gap - 1):
            return self.booked[-1]
        earliest = max([self.limits.first_low, *(day + self.limits.min_gap for day in self.booked)])
        earliest = max(earliest, last - SAME_VISIT_DAYS) if commitments.has_changed else earliest
        previous = self._still_open((commitments.previous + commitments.later)[-1:])
        return next((day for day in previous if earliest <= day <= last), last)

    def _anchors(self, pinned: Sequence[int], from_today: Sequence[int]) -> list[int]:
        closing = self._completion.closing
        last = self.limits.last_high if closing is None else closing - 1
        wished = [day for day in self._still_open(from_today) if day <= last]
        return self._completion.feasible_anchors([day for day in pinned if day != closing], wished)

    @cached_property
    def _choice(self) -> tuple[Ints, float]:
        """The days, and how much worse their objective is than the best around the pinned ones."""
        if self._known_days is not None:
            return self._known_days, 0.0
        if isinstance(self.uncommitted, FinishedSubject):
            return self.uncommitted.best.days, 0.0
        commitments, value = self.commitments, self._solved.value
        pinned = self._anchors(self.booked, commitments.frozen)
        ideal = self._solved.best.days
        if pinned or (ideal.size and self._completion.closing not in (None, ideal[-1])):
            ideal = self._finished(self._completion.around(pinned), pinned)
        wished = commitments.unbooked + (() if commitments.has_changed else commitments.later)
        if (anchors := self._anchors(pinned, wished)) == pinned:
            return ideal, 0.0
        move_cost = commitments.min_gain * abs(value(ideal))
        days = self._keeping(anchors, self._days(wished), move_cost)
        if (commitments.has_changed or not self.meets_target(days)) and not value(days) - value(ideal) <= move_cost:
            days = self._weighed(pinned, anchors, move_cost, (days, ideal)) if move_cost else ideal
        days = days if self.meets_target(days) else ideal
        return days, max(float(np.nan_to_num(value(days) - value(ideal), posinf=0.0)), 0.0)

    def _keeping(self, anchors: list[int], wished: list[int], move_cost: float) -> Ints:
        """A plan with all the anchors, and a new day near each other visit wished."""
        completion, lost = self._completion, np.setdiff1d(wished, [*anchors, self._completion.closing or -1])
        segments = completion.segments(anchors)
        counts = {each: int(is_inside(lost, each).sum()) for each in segments}
        # What follows the visits that were listed is free.
        has_free_tail = self.commitments.has_changed and bool(self.commitments.later or self.is_open_ended)
        if has_free_tail:
            del counts[segments[-1]]
        days = completion.around(anchors, counts)
        days = self._with_best_tail(days, anchors) if has_free_tail else days
        return completion.improved(days, anchors, [each for each in segments if counts.get(each)], move_cost)

    def _weighed(self, pinned: list[int], anchors: list[int], move_cost: float, others: Sequence[Ints]) -> Ints:
        completion, optional = self._completion, sorted(set(anchors) - set(pinned))

        def cost(days: Ints) -> float:
            return self._solved.value(days) + move_cost * int(np.isin(optional, days, invert=True).sum())

        def cost_keeping(kept: set[int]) -> float:
            days = completion.around(sorted(kept))
            return cost(days) if self.count in (None, days.size) else np.inf

        found = list(others)
        for kept in (set(anchors), set(pinned)):
            least = cost_keeping(kept)
            for _ in range(_MAX_PASSES):
                before = least
                for day in optional:
                    if not self.deadline.expired and (tried := cost_keeping(kept ^ {day})) < least:
                        kept, least = kept ^ {day}, tried
                if least == before:
                    break
            if completion.feasible_anchors(pinned, kept) == sorted(kept):
                found.append(self._finished(completion.around(sorted(kept)), sorted(kept)))
        return min(found, key=cost)

    def _finished(self, days: Ints, anchors: list[int]) -> Ints:
        completion = self._completion
        return completion.improved(self._with_best_tail(days, anchors), anchors, completion.segments(anchors))

    def _with_best_tail(self, days: Ints, anchors: list[int]) -> Ints:
        """With the visits after the last anchor planned as of that day, which keeps to the model's own pattern."""
        closing = self._completion.closing
        if not anchors or self.deadline.expired or not is_inside(days, (anchors[-1], closing)).any():
            return days
        head = days[days <= anchors[-1]]
        with suppress(Refusal):
            rest = self.after(head)
            if self.count is not None and isinstance(rest, FiniteHorizonSubject):
                rest = rest.with_count(days.size - head.size)
            tail = rest.best.days[: days.size - head.size if self.is_open_ended else None]
            other = np.append(head, tail)
            fits = tail.size and closing in (None, tail[-1]) and self.count in (None, other.size)
            is_better = not self._solved.is_free_form or self._solved.value(other) < self._solved.value(days)
            if fits and is_better and self.limits.between(anchors[-1], None).allow(tail):
                return other
        return days

    @cached_property
    def best(self) -> BestDays:
        days, best = self._choice[0], self._solved.best
        if np.array_equal(days, best.days):
            return best
        return replace(
            self._solved.with_known_best(days).best if days.size else best,
            days=days,
            converged=best.converged and not self.deadline.expired,
        )

    @property
    def stability_loss(self) -> float:
        """What keeping the previous plan's days adds to the objective; 0 unless the subject was solved again."""
        return self._choice[1]

    @cached_property
    def pinned(self) -> list[int]:
        """Those of its best days that never move."""
        pinned = {*self.booked, *self._days(self.commitments.frozen)}
        return [day for day in self.best.days.tolist() if day in pinned]

    def against_limits(self, days: Ints) -> tuple[int, ...]:
        """The booked days that break a limit among these, or would if no visit had been put before them."""
        limits = self.uncommitted.limits
        low, high = limits.room(days)
        breaks = (days < low) | (days > high)
        if days.size > 1 and days[0] not in self.pinned:
            breaks[1] |= days[1] > limits.first_high
        return tuple(day for day in days[breaks].tolist() if day in self.booked)

    def continued(self, first_days: Ints) -> Ints:
        """Its plan when these are its first days: the later ones move only as far as the limits need."""
        days = np.append(first_days, rest := self.best.days[first_days.size :])
        if not rest.size or not first_days.size or self.limits.between(int(first_days[-1]), None).allow(rest):
            return days
        completion, last = self._completion, int(first_days[-1])
        stop = next((day for day in self.pinned if day > last), completion.closing)
        movable = rest[is_inside(rest, (None, stop))]
        found = completion.near((last, stop), movable) if movable.size else None
        if found is None:
            found = completion.fill((last, stop), completion.feasible_count((last, stop), movable.size) or 0)
        after = rest[movable.size :]
        return np.union1d(first_days, after if found is None else np.append(found, after))

    @property
    def fixed(self) -> IntervalPlan | None:
        return self._solved.fixed if self._solved.best.days.size else None

    def objective_near(self, days: Ints) -> DayObjective:
        return self._solved.objective_near(days)

    def lagrangian_near(self, days: Ints) -> DayObjective:
        return self._solved.lagrangian_near(days)

    def meets_target(self, days: Ints) -> bool:
        return self.uncommitted.meets_target(days)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any] | None:
        return self._solved.evaluate(days)

    def value(self, days: Ints) -> float:
        return self._solved.value(days)

    @property
    def count(self) -> int | None:
        return self.uncommitted.count

    @property
    def has_one_visit(self) -> bool:
        return self.uncommitted.has_one_visit

    @property
    def is_open_ended(self) -> bool:
        return self.uncommitted.is_open_ended

    @property
    def is_vectorised(self) -> bool:
        return self._solved.is_vectorised

    @property
    def is_overdue(self) -> bool:
        return self.uncommitted.is_overdue

    @property
    def status_until(self) -> int | None:
        return self._solved.status_until

    @property
    def restore_to(self) -> int | None:
        return self._solved.restore_to

    @property
    def action(self) -> str | None:
        return self._solved.action

    def status(self, days: Ints) -> Status:
        status = self._solved.status(days)
        return "overdue" if status == "due" and days[0] > self.uncommitted.limits.first_high else status

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return self._solved.kinds(days)

    def reach(self, days: Ints) -> int:
        return self._solved.reach(days)
