"""The best schedule that meets a target: minimise f(x) over the count and the times, subject to m(x) ≤ b.

For a multiplier λ, a shortest path minimises the Lagrangian f + λ·m over all basins and counts. As λ grows, that path
jumps from one side of the target to the other, and the constrained optimum is usually neither: it may have a count for
which no λ is best. So the multiplier only supplies starting schedules (`multiplier`).

Each is then taken to the constrained optimum of its count by sequential quadratic programming, with every iterate
feasible (`sqp`). The ordinary search adds, drops and moves inspections, comparing those optima (`constraint`), and
scans periodic schedules likewise. On steps or open days, a best-first search runs through the schedules whose
Lagrangian is below the best feasible value, since no other can beat it (`best_first`).

Last, the model's own `evaluate` checks the answer, and b is tightened by whatever it misses by (`best`).
"""

from engine.search.targets.best import TargetSearch, best_schedule_meeting

__all__ = ["TargetSearch", "best_schedule_meeting"]
