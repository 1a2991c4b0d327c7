"""The one search over ordered times, shared by every model whose policy is a schedule, and by planning.

A model supplies an `Objective`, and the caller its `Constraints`. The search has three steps:

1. A shortest path through a grid of candidate times compares all basins at once (`paths`).
2. Newton's method within the gap limits finds the minimum of the best basin (`newton`).
3. Inspections are added, dropped and moved between clusters until none of that helps (`free`).

Where only some times are allowed, be they steps or open days, the result is rounded to them and improved by local
search (`discrete`). A periodic schedule has only a first time, a gap and a count, which are scanned and then refined
(`periodic`). Every number that trades speed against thoroughness is in `tuning`.
"""

from engine.search.best import best_schedule
from engine.search.constraints import Constraints, Window
from engine.search.objective import Derivatives, Objective, PairCosts

__all__ = ["Constraints", "Derivatives", "Objective", "PairCosts", "Window", "best_schedule"]
