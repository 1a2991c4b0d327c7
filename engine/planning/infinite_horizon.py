"""Hidden failures with no horizon: the first visits are dated, and the rest follow at one gap for ever."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.refusal import Refusal
from engine.core.schedule import Schedule
from engine.core.solution import Evaluated, Solution
from engine.models import hidden_failure
from engine.models.hidden_failure.endless import LISTED_UNTIL
from engine.models.hidden_failure.objective import ClosedCost, EndlessCost
from engine.planning.bands import best_nearby
from engine.planning.days import DayLimits
from engine.planning.scheduled import Lattice, ScheduledSubject
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, beyond_calendar
from engine.search.constraints import Constraints, Window

MAX_DATED = 200

_SPARE = 8  # visits planned past the last dated one, so that the end of the search does not show
_WORTH_SAYING = 1e-4


@dataclass(frozen=True, eq=False)
class InfiniteHorizonSubject(ScheduledSubject):
    problem: hidden_failure.Problem

    @cached_property
    def limits(self) -> DayLimits:
        return self.limits_until(self.calendar.end)

    @cached_property
    def window(self) -> Window:
        return Window(self.problem.start, self.calendar.time(self.calendar.end), self.problem.history.last)

    @cached_property
    def objective(self) -> EndlessCost:
        return EndlessCost(self.problem, self.window.end)

    @cached_property
    def constraints(self) -> Constraints:
        return replace(super().constraints, until_horizon=False)

    @cached_property
    def _undated(self) -> Solution[Schedule, Any]:
        if self.asked.count == 0:
            raise Refusal("/problem/search/inspections", "a plan with no horizon needs a date: ask for at least 1")
        costs = self.problem.costs
        is_free = costs.downtime and not costs.inspection + self.problem.alarm_cost and not self.asked.min_gap
        constraints = self.asked if is_free or self.constraints.step is not None else self.constraints
        try:
            return hidden_failure.optimize(self.problem, constraints, self.deadline.share(0.4))
        except Refusal as refusal:
            raise Refusal("/problem" + refusal.pointer, refusal.detail) from None

    def _going(self, days: Ints) -> Floats:
        """The chance that the programme outlasts each visit."""
        return self.problem.going(self.problem.sound(self.calendar.times(days)))[1:]

    def _dated(self, days: Ints, spare: int = 0) -> Ints:
        days = days[days <= self.calendar.end]
        wanted = min(int(np.count_nonzero(self._going(days) >= LISTED_UNTIL)) + 1, MAX_DATED)
        return days[: self.asked.count or wanted + spare]

    def _tail_gap(self, days: Ints) -> int:
        """In whole days. Only what the tail adds is compared, so that one of tiny weight still gets its own gap."""
        if self.asked.periodic and self._lattice is not None and self._lattice.every is not None:
            return self._lattice.every
        problem, (least, most) = self.problem, self.gaps
        waiting = problem.costs.downtime * self._going(days)[-1] / problem.sensitivity
        gap = float(days[-1] - days[-2] if days.size > 1 else max(days[0] - self.calendar.today, 1))
        for span in (3e3, 1.6, 1.03, 1.002):
            gaps = np.unique(np.rint(gap * np.geomspace(1 / span, span, 35)).clip(least, most))
            gaps = gaps[np.abs(gaps - gap).argsort(kind="stable")]  # a tie goes to the gap in hand
            lengths, last = self.calendar.times(gaps), np.full(gaps.size, self.calendar.time(int(days[-1])))
            gap = float(
                gaps[np.nan_to_num(waiting * lengths + self.objective.tail(last, lengths), nan=np.inf).argmin()]
            )
            if gap * (span ** (1 / 17) - 1) < 1:
                break
        return int(gap)

    def _values(self, rows: Ints, gap: int) -> Floats:
        return self.objective.values(self.calendar.times(np.column_stack((rows, rows[:, -1] + gap))))

    def objective_near(self, days: Ints) -> DayObjective:
        gap = self._tail_gap(days)
        return lambda rows: self._values(rows, gap)

    def reach(self, days: Ints) -> int:
        return min(int(days[-1]) + self._tail_gap(days) - 1, self.calendar.end)

    def _priced(self, days: Ints, gap: int) -> Evaluated[Any, Any]:
        schedule = Schedule.at(self.calendar.times(days), self.calendar.time(gap))
        return Evaluated(schedule, hidden_failure.evaluate(self.problem, schedule))

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._priced(days, self._tail_gap(days))

    def _wanted(self, schedule: Schedule) -> Ints:
        assert schedule.then_every is not None
        onward = schedule.times[-1] + schedule.then_every * np.arange(1, _SPARE + 1)
        wanted = self._dated(self.calendar.days(np.append(schedule.times, onward)), _SPARE)
        if not wanted.size or not self.open_days.size or wanted.size < (self.asked.count or 0):
            raise beyond_calendar("a visit would fall")
        return wanted

    @cached_property
    def best(self) -> BestDays:
        wanted, lattice = self._wanted(self._undated.policy), self._lattice
        days, converged = None, self._undated.converged
        until = self.calendar.opening(int(wanted[-1]))
        if np.diff(self.open_days[self.open_days <= until]).max(initial=1) > self.gaps[1]:
            raise self.no_dates()  # or every visit would be crowded in before the closure, and the tail would ignore it
        if not self.asked.periodic and (days := self._spanning(wanted)) is not None:
            days, is_settled = self._improved(days) if self.constraints.step is None else (self._dated(days), True)
            converged &= is_settled
        if lattice is not None and (days is None or lattice.value < self.objective_near(days)(days[None])[0]):
            days = lattice.days
        if days is None:
            raise self.no_dates()
        going, warnings = float(self._going(days)[-1]), []
        if going > _WORTH_SAYING:
            warnings.append(
                f"With a chance of {going:.2g} the programme outlasts the {days.size} visits that are dated. "
                'The metrics price the rest at "then_every_days", whatever the calendar.'
            )
        return self.remarked(days, converged, warnings)

    def _spanning(self, wanted: Ints) -> Ints | None:
        """Where closed days shorten the longest gap that can be kept, it takes more visits to reach as far."""
        days = self.snapped(wanted)
        if days is None or self.asked.count is not None or days.size < 2 or days[-1] >= wanted[-2]:
            return days
        count = int(wanted.size * (wanted[-1] - days[0]) / (days[-1] - days[0])) + 1
        denser = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, wanted.size), wanted)
        more = self.snapped(np.rint(denser[: MAX_DATED + _SPARE]).astype(np.intp))
        return days if more is None else more

    def _improved(self, days: Ints) -> tuple[Ints, bool]:
        """The tail knows no calendar, so a search free to hand it more visits would. It is given an end or a count."""
        calendar, problem, deadline = self.calendar, self.problem, self.deadline.share(0.7)
        if self.asked.count is None:
            end, near = calendar.time(int(days[-1])), calendar.times(days[:-1])
            if days.size < 2:
                return days, True
            closing = (
                problem.costs.inspection + problem.costs.downtime * calendar.time(1) * problem.miss
            ) / problem.sensitivity
            window = replace(self.window, end=end, pinned=True)
            slots = self.slots(self.open_days, None, ClosedCost(problem, end, closing), window, deadline)
        else:
            near = calendar.times(np.append(days, days[-1] + self._tail_gap(days)))
            end = min(2 * near[-1] - problem.start + calendar.time(7), self.window.end)
            if near[-1] > end:
                return days, True
            slots = self.slots(
                self.open_days, near.size, EndlessCost(problem, end), replace(self.window, end=end), deadline
            )
        found = best_nearby(slots, near)
        better = days if found is None else calendar.days(slots.task.whole(found.times))
        return self._dated(better), not slots.task.cut_short

    @cached_property
    def _lattice(self) -> Lattice | None:
        periodic = self._undated.baselines["periodic"].policy
        assert periodic.then_every is not None
        if not self.open_days.size or self.calendar.length(periodic.times[0]) > self.calendar.end:
            return None
        return self.best_lattice(
            self.calendar.length(periodic.times[0]), self.calendar.length(periodic.then_every), self._lattice_of
        )

    def _lattice_of(self, first: int, every: int) -> Lattice | None:
        wanted = self._dated(first + every * np.arange(self.asked.count or MAX_DATED))
        days = self.on_open_days(wanted) if wanted.size >= (self.asked.count or 1) else None
        if days is None or days[0] != first:
            return None
        return Lattice(days, every, float(self._values(days[None], every)[0]))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        lattice = self._lattice
        if lattice is None or lattice.every is None:
            return None
        return IntervalPlan(int(lattice.days[0]), lattice.every, None, self._priced(lattice.days, lattice.every))
