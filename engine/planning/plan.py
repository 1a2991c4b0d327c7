"""From a case to its plan."""

from dataclasses import replace

from engine.core.arrays import Ints
from engine.core.deadline import Deadline
from engine.planning.subject import Plan, SubjectProblem
from engine.planning.windows import windows

_NARROW_WINDOWS = "Time ran out while the windows were measured: later visits can move further than theirs say."


def plan(case: SubjectProblem, deadline: Deadline, days: Ints | None = None) -> Plan:
    """On the best days, or on the `days` given."""
    best = case.best if days is None else replace(case.best, days=days)
    deadline.report(6, 10)
    fixed = case.fixed if best.days.size else None
    priced = case.evaluate(best.days)
    deadline.report(8, 10)
    earliest, latest, is_whole = windows(case, best.days, deadline)
    warnings = (*best.warnings, *(() if is_whole else (_NARROW_WINDOWS,)))
    return Plan(best.days, earliest, latest, case.kinds(best.days), priced, fixed, best.converged, warnings)
