"""A safety function's tests on record, booked and promised, as the rule that dates the rest. Days count from today."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace

from engine.core import MAX_INSPECTIONS, Ints
from engine.models.safety import Problem, Search
from engine.planning.commitments import SAME_VISIT_DAYS
from engine.planning.safety_dates import ProofHistory, ProofTests, grace_of
from engine.planning.safety_intervals import Intervals
from engine.planning.set_interval import SetInterval

_MAX_LISTED = MAX_INSPECTIONS * 4 // 5  # leaves room for the visits that moves for capacity add


@dataclass(frozen=True)
class ProofRecord:
    """What the caller says of one test. Each tuple is rising."""

    made: tuple[int, ...]
    on_time_before: bool  # the record begins at its first day, and not at the origin
    booked: tuple[int, ...]


def proof_tests(
    limits: SetInterval,
    problem: Problem,
    search: Search,
    age: int,
    best: Intervals,
    records: Sequence[ProofRecord],
    open_days: Ints,
    still_open: Collection[int],
) -> ProofTests:
    """The rule for a subject of this `age` in days, within `limits`. `still_open` are the previous days that are."""
    shared = {each.name: getattr(limits, each.name) for each in fields(limits) if each.name != "pinned"}
    rule = ProofTests(**shared, pinned=(), problem=problem, search=search, age=age, best=best, histories=())
    gaps = [rule.in_days(each) for each in best]
    made = [(*_assumed(record, gap, age), *record.made) for record, gap in zip(records, gaps, strict=True)]
    histories = tuple(ProofHistory(made[test], _last(problem, made, test, gap, age)) for test, gap in enumerate(gaps))
    first_deadline = min(history.last + gap for history, gap in zip(histories, gaps, strict=True))
    rule = replace(rule, histories=histories, days=min(gaps), first_deadline=first_deadline)
    histories = tuple(
        _committed(rule, test, booked, still_open) for test, booked in enumerate(_booked(rule, records, open_days))
    )
    pinned = tuple(sorted({day for each in histories for day in each.pinned}))
    rule = replace(rule, histories=histories, pinned=pinned)
    # The intervals do not depend on the previous plan, so that they stay the same while nothing is new.
    dates = rule.unpromised().dates(open_days, open_days)
    until = min([limits.until, *dates.visits[_MAX_LISTED - 1 : _MAX_LISTED]])
    first_tried = rule.fallbacks.index(dates.intervals)
    return replace(rule, until=until, first_tried=first_tried)


def _assumed(record: ProofRecord, gap: int, age: int) -> range:
    """The multiples of the interval, up to half an interval before the first test on record."""
    return range(gap - age, record.made[0] - gap // 2, gap) if record.on_time_before else range(0)


def _last(problem: Problem, made: list[tuple[int, ...]], test: int, gap: int, age: int) -> int:
    """A test that reveals all that this one does stands for it, if this one was about due then, or is overdue now."""
    own = max(made[test], default=-age)
    other = max([own, *(days[-1] for each, days in enumerate(made) if days and problem.reveals_all_of(each, test))])
    return other if other >= own + gap - grace_of(gap) or own + gap < 0 else own


def _booked(rule: ProofTests, records: Sequence[ProofRecord], open_days: Ints) -> list[list[int]]:
    """The booked days of each test. A day that names none takes those of its previous visit, or those due next."""
    commitments, names = rule.commitments, rule.problem.tests
    days = [day for day in commitments.booked if day <= rule.final_day]
    booked = [[day for day in days if day in record.booked] for record in records]
    if unnamed := [day for day in days if not any(day in each for each in booked)]:
        planned, previous = rule.dates(open_days, open_days), commitments.tests_by_day
        for day in unnamed:
            tests = [test for test, name in enumerate(names) if name in previous.get(day, ())]
            tests = tests or [test for test, own in enumerate(planned.days) if _stands_for(rule, test, day, own)]
            for test in tests or [rule.best.index(min(rule.best))]:
                booked[test].append(day)
    return [sorted(each) for each in booked]


def _stands_for(rule: ProofTests, test: int, day: int, planned: list[int]) -> bool:
    gap = rule.in_days(rule.best[test])
    near, is_overdue = min(SAME_VISIT_DAYS, math.ceil(gap / 2)), rule.histories[test].last + gap < rule.soonest
    is_soon_after = any(day - first <= near for first in planned[:1])
    return any(0 <= each - day <= near for each in planned) or (is_overdue and is_soon_after)


def _committed(rule: ProofTests, test: int, booked: list[int], still_open: Collection[int]) -> ProofHistory:
    name, all_tests = rule.problem.tests[test], rule.commitments
    previous = tuple(day for day, names in all_tests.tests_by_day.items() if name in names)
    own = replace(all_tests, booked=tuple(booked), previous=previous, later=(), previous_tests=())
    frozen = [day for day in own.frozen if day in still_open and day <= rule.final_day]
    return replace(rule.histories[test], pinned=tuple(sorted({*booked, *frozen})), commitments=own)
