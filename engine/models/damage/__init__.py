"""Replacement on measured cumulative damage.

Notation. Each period adds an independent increment of damage with survival function S. After period m, at damage x, the
unit is replaced at the unplanned cost c_u if x is past the threshold L. Otherwise it is replaced at the planned cost
c_p if x is past limit_m, or on a false alarm, which has probability 1 − specificity(x).

Equations. One more period from x risks a failure with probability S(L − x), which only grows with x. So the one-step
look-ahead rule is optimal, with or without false alarms, under either criterion:

    E[cost/length]       limit_m = L − S⁻¹(c_p / ((c_u − c_p)·m))
    E[cost]/E[length]    limit   = L − S⁻¹(g / (c_u − c_p)), with g the optimal rate itself.

Method. The second is solved by Dinkelbach's iteration, which evaluates the limit that the last rate gave. Evaluation
propagates the distribution of damage from period to period: its atoms exactly, and the rest by FFT on a grid (`grid`,
`convolution`). Richardson extrapolation from two grids gives the value, and their difference an estimate of its error.
A target adds a Lagrange multiplier (`target`), which leaves a problem of optimal stopping (`stopping`).

Derman and Sacks (1960), "Replacement of periodically inspected equipment", with false alarms added.
"""

from engine.models.damage.evaluate import evaluate
from engine.models.damage.optimize import optimize
from engine.models.damage.problem import MAX_PERIODS, Metrics, Policy, Problem, Specificity
from engine.models.damage.simulate import simulate

__all__ = ["MAX_PERIODS", "Metrics", "Policy", "Problem", "Specificity", "evaluate", "optimize", "simulate"]
