"""Whether subjects who are late already may wait for those who can still be in time."""

import numpy as np

from engine.planning.findings import RiskDeadline
from engine.planning.rosters.interval_assignment import IntervalAssignment

MAX_BACKLOG_DAYS = 90  # giving way for longer would leave a few with a far higher risk, to spare many a small one


def may_wait(intervals: IntervalAssignment) -> set[int]:
    """Those with findings who are not over their limit; or nobody, if a backlog would last too long.

    There is a backlog on a day if more of their visits are due by then than there are places.
    """
    rules = {subject: each.rule for subject, each in enumerate(intervals.drafts) if isinstance(each.rule, RiskDeadline)}
    if not rules:
        return set()
    capacity = intervals.places.capacity
    deadlines = np.clip([each.first_deadline for each in rules.values()], 0, capacity.size - 1)
    due = np.bincount(deadlines, list(map(intervals.size_of, rules)), capacity.size)
    clear_days = np.flatnonzero(due.cumsum() <= capacity.cumsum())
    if np.diff(clear_days, prepend=intervals.places.open[0] - 1, append=capacity.size).max() - 1 > MAX_BACKLOG_DAYS:
        return set()
    return {subject for subject, rule in rules.items() if not rule.is_over_limit}
