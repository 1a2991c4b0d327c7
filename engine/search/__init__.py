"""One search over ordered times, shared by every model whose policy is a schedule.

A model supplies an `Objective`. Shortest paths on a grid (`paths`) find the right basin; Newton's method within the gap
limits (`polish`) finds its floor; inspections are then added, dropped and moved between clusters until none of that
helps (`free`). Periodic schedules (`periodic`) and those on steps or open days (`slots`) have searches of their own.
"""

from engine.search.best import best_schedule

__all__ = ["best_schedule"]
