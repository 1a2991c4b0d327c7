"""One subject's plan: its days, their windows and metrics, and the best fixed interval."""

from dataclasses import replace

import numpy as np

from engine.core import Deadline, Ints
from engine.planning.committed import CommittedSubject
from engine.planning.subject import Plan, SubjectProblem
from engine.planning.windows import windows

_NARROW_WINDOWS = "Time ran out while the windows were measured: later visits can move further than theirs say."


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
