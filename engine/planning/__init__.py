"""One subject's visits, on whole days that are open.

Days are counted from the subject's origin, and day d is the age d/u for a unit of u days. Each model supplies a
`SubjectProblem`: the best days within its `DayLimits`, and the objective f of any other days. A schedule comes from
`engine.search` with the open days as its allowed times, since the best open days need not be the nearest ones.

The window of visit i is the unbroken run of open days x around its own on which, with the other visits held,

    f(d_1, …, x, …, d_n) ≤ f(d) + 0.01·|f(d)|

and the limits are still met. A fixed interval is a first day and a whole number of days, evaluated on the open days
nearest to those that it calls for.
"""

from engine.planning.days import DayLimits, OpenDays
from engine.planning.plan import plan
from engine.planning.subject import IntervalPlan, Plan, SubjectProblem

__all__ = ["DayLimits", "IntervalPlan", "OpenDays", "Plan", "SubjectProblem", "plan"]
