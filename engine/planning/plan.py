"""One subject's plan: its days, their windows and metrics, and the best fixed interval."""

from dataclasses import replace

from engine.core import Deadline, Ints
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
    return Plan(best.days, earliest, latest, subject.kinds(best.days), evaluated, fixed, best.converged, warnings)
