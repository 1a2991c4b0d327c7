"""One subject's plan: its days, their windows and metrics, and the best fixed interval."""

from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Ints, Schedule
from engine.planning.committed import CommittedSubject
from engine.planning.days import OpenDays
from engine.planning.set_interval import SetInterval
from engine.planning.subject import Plan, Status, SubjectProblem
from engine.planning.windows import windows

_NARROW_WINDOWS = "Time ran out while the windows were measured: later visits can move further than theirs say."
_OVERDUE = "The first visit is past its deadline."
_LATER_OVERDUE = "A later visit is past its deadline, since no day before that is free."
_NOTHING_DUE: dict[Status, str] = {
    "past_horizon": 'The subject is past "to_age", so nothing is due.',
    "nothing_due": 'No visit can be dated before "to_age", "ended" or the last day that a plan can have.',
}


def plan(subject: SubjectProblem, deadline: Deadline, days: Ints | None = None) -> Plan:
    """The plan on the best days, or on the `days` given."""
    best = subject.best if days is None else replace(subject.best, days=days)
    deadline.report(6, 10)
    fixed = subject.fixed if best.days.size else None
    evaluated = subject.evaluate(best.days)
    deadline.report(8, 10)
    earliest, latest, is_complete = windows(subject, best.days, deadline)
    warnings = (*best.warnings, *(() if is_complete else (_NARROW_WINDOWS,)))
    visits = best.days, earliest, latest, subject.kinds(best.days)
    standing = subject.status(best.days), subject.action, subject.restore_to
    found = Plan(*visits, evaluated, fixed, best.converged, warnings, *standing)
    if subject.status_until is not None and is_complete:
        last = min(subject.status_until, subject.calendar.end, subject.calendar.end if fixed is None else fixed.first)
        found = replace(found, valid_until=last if last >= subject.calendar.today else None)
    if not isinstance(subject, CommittedSubject) or not best.days.size:
        return found
    is_pinned = np.isin(best.days, subject.pinned)
    return replace(
        found,
        earliest=np.where(is_pinned, best.days, earliest),
        latest=np.where(is_pinned, best.days, latest),
        stability_loss=subject.stability_loss,
        against_limits=subject.against_limits(best.days),
    )


def set_interval_plan(rule: SetInterval, calendar: OpenDays, days: list[int]) -> Plan:
    """The plan with visits on these days from today."""
    today, deadlines = calendar.today, rule.deadlines(days)
    late = [day for day, deadline in zip(days, deadlines, strict=True) if day > deadline]
    status: Status = (
        "overdue" if late else "due" if days else "nothing_due" if rule.last_deadline >= 0 else "past_horizon"
    )
    warnings = [_OVERDUE if late[0] == days[0] else _LATER_OVERDUE] if late else [] if days else [_NOTHING_DUE[status]]
    columns = (days, *rule.windows(calendar.open - today, days, deadlines))
    ages, earliest, latest = (np.array(each, dtype=np.intp) + today for each in columns)
    evaluated = Evaluated(Schedule.at(calendar.times(ages)), rule.metrics(days, deadlines))
    preceded = [day for day in days[1:2] if days[0] not in rule.pinned and day > rule.first_deadline]
    return Plan(
        ages,
        earliest,
        latest,
        tuple("inspection" for _ in days),
        None if status == "past_horizon" else evaluated,
        None,
        True,
        tuple(warnings),
        status,
        stability_loss=rule.stability_loss(calendar.open - today),
        against_limits=tuple(today + day for day in late + preceded if day in rule.commitments.booked),
    )
