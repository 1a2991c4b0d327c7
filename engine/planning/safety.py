"""The plan of a safety function: its visits, the tests of each, and what the mission then achieves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from engine.core import Evaluated
from engine.models.safety import Metrics, Policy
from engine.planning.commitments import SAME_VISIT_DAYS
from engine.planning.deadlines import DeadlineSubject
from engine.planning.safety_dates import ProofDates, ProofTests
from engine.planning.set_interval import IntervalDays
from engine.planning.subject import Plan, Status
from engine.planning.windows import TOLERANCE

_MISSED = (
    'The target is not met on these dates: over the whole mission, "{}" is {:.6g}. Missed or late tests, closures '
    "and bookings can cost more than other intervals make up for. Complete the record, or review the function."
)
_CHANGED = "So that the target holds on the real dates, the intervals differ from the model's best: {}."
_OVERDUE = 'The test "{}" is past its deadline, and takes the first free day.'
_LATE = 'A later "{}" is past its deadline, since no day before that is open and free.'


@dataclass(frozen=True, eq=False)
class SafetySubject(DeadlineSubject):
    rule: ProofTests
    converged: bool
    warnings: tuple[str, ...]  # about how its record was read

    @cached_property
    def _best_dates(self) -> ProofDates:
        return self.rule.dates(self._open_days, self._open_days)

    @cached_property
    def best(self) -> IntervalDays:
        return self.rule.as_visits(self._best_dates)

    def _dates_on(self, days: list[int]) -> ProofDates:
        return self._best_dates if days == self.best.days else self.rule.dates_on(self._open_days, days)

    def loss(self, days: list[int]) -> float:
        now, best = (self._objective(self.rule.evaluate(each)) for each in (self._dates_on(days), self._best_dates))
        return max(now - best, 0.0)

    def _objective(self, metrics: Metrics) -> float:
        rate = metrics.inspection_rate if metrics.cost_rate is None else metrics.cost_rate
        return metrics.pfd if self.rule.search.is_budget else rate

    def plan(self, days: list[int]) -> Plan:
        rule, today, dates = self.rule, self.calendar.today, self._dates_on(days)
        metrics, listed, names = rule.evaluate(dates), dates.fitted, rule.problem.tests
        shown = dates.visits[: len(listed) + 1]
        tests = _tests_by_day(rule, dates)
        excess = max(rule.search.target.excess(metrics), 0.0)
        windows = [self._window(dates, shown, place, tests[day], excess) for place, day in enumerate(listed)]
        windows += [(day, day) for day in shown[len(listed) :]]
        earliest, latest = np.array(windows, dtype=np.intp).reshape(-1, 2).T + today
        late = [np.greater(own, rule.deadlines_of(dates, test)).tolist() for test, own in enumerate(dates.days)]
        status: Status = "overdue" if any(each[0] for each in late if each) else "due" if shown else "nothing_due"
        all_days = ([*history.made, *own] for history, own in zip(rule.histories, dates.days, strict=True))
        return Plan(
            np.array(shown, dtype=np.intp) + today,
            earliest,
            latest,
            tuple("inspection" for _ in shown),
            Evaluated(Policy.of(rule.problem, np.array(dates.intervals)), metrics),
            None,
            self.converged,
            (*self._warnings(dates, metrics, late), *self.warnings),
            status,
            stability_loss=self._stability_loss(),
            listed=len(listed),
            tests=tuple(tuple(names[test] for test in tests[day]) for day in shown),
            test_days={name: [today + day for day in own] for name, own in zip(names, all_days, strict=True)},
            mission_end=today + rule.final_day + 1,
        )

    def _stability_loss(self) -> float:
        rule = self.rule
        if not rule.commitments.has_changed or not rule.commitments.previous:
            return 0.0
        free = rule.unpromised().dates(self._open_days, self._open_days)
        return max(self._objective(rule.evaluate(self._best_dates)) - self._objective(rule.evaluate(free)), 0.0)

    def _warnings(self, dates: ProofDates, metrics: Metrics, late: list[list[bool]]) -> Iterator[str]:
        rule, target = self.rule, self.rule.search.target
        if not target.is_met(metrics):
            metric = "pfd" if target.metric == "sil" else target.metric
            yield _MISSED.format(metric, replace(target, metric=metric).value(metrics))
        for name, each in zip(rule.problem.tests, late, strict=True):
            if any(each):
                yield (_OVERDUE if each[0] else _LATE).format(name)
        pairs = zip(rule.problem.tests, dates.intervals, rule.best, strict=True)
        if changes := [f'"{name}" {own:.6g} in place of {best:.6g}' for name, own, best in pairs if own != best]:
            yield _CHANGED.format(", ".join(changes))

    def _window(
        self, dates: ProofDates, visits: list[int], place: int, tests: list[int], excess: float
    ) -> tuple[int, int]:
        """The open days around a visit on which its tests keep their intervals, and the target holds as it does now."""
        rule, day = self.rule, visits[place]
        if day in rule.pinned:
            return day, day
        low = max(rule.soonest, visits[place - 1] + 1 if place else 0, day - SAME_VISIT_DAYS)
        high = min(visits[place + 1] - 1 if place + 1 < len(visits) else rule.final_day, day + SAME_VISIT_DAYS)
        for test in tests:
            own, gap = dates.days[test], rule.in_days(dates.intervals[test])
            index = own.index(day)
            to_the_end = rule.final_day + 1 - rule.in_days(rule.search.max_interval)
            low = max(low, day - int(TOLERANCE * gap), own[index + 1] - gap if index + 1 < len(own) else to_the_end)
            high = min(high, (own[index - 1] if index else rule.histories[test].last) + gap)

        def holds_on(other: int) -> bool:
            moved = tuple([other if each == day else each for each in own] for own in dates.days)
            return rule.search.target.excess(rule.evaluate(dates._replace(days=moved))) <= excess

        today = self.calendar.today
        room = self.calendar.between(today + low, today + high) - today
        sides = room[room < day][::-1], room[room > day]
        earlier, later = ([day, *takewhile(holds_on, side.tolist())] for side in sides)
        return earlier[-1], later[-1]


def _tests_by_day(rule: ProofTests, dates: ProofDates) -> dict[int, list[int]]:
    """The tests of each visit, the most thorough first."""
    subsystems, tests = rule.problem.subsystems, dict[int, list[int]]()
    coverages = np.sum([each.coverage for each in subsystems], axis=0)
    for test in np.argsort(-coverages, kind="stable").tolist():
        for day in dates.days[test]:
            tests.setdefault(day, []).append(test)
    return tests
