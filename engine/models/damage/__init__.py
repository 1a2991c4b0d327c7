"""Replacement on measured cumulative damage.

Each period adds an independent increment of damage with survival S. After period m, at damage x, the unit is replaced
at the unplanned cost c_u if x is past the threshold L; otherwise at the planned cost c_p if x is past limit_m, or on a
false alarm, which comes with chance 1 − specificity(x).

Going on from x risks a failure with chance S(L − x), which only grows with x. So looking one period ahead is optimal,
false alarms or not, under either criterion:

    E[cost/length]       limit_m = L − S⁻¹(c_p / ((c_u − c_p)·m))
    E[cost]/E[length]    limit   = L − S⁻¹(g / (c_u − c_p)), with g the optimal rate itself.

The second is solved by Dinkelbach's iteration, which prices the limit that the last rate gave. Pricing carries the
distribution of the damage of running units from period to period: its atoms exactly, and the rest on a grid by FFT
convolution. Two grids give an extrapolated value and an estimate of its error.

Derman and Sacks (1960), "Replacement of periodically inspected equipment", with false alarms added.
"""

from engine.models.damage.evaluate import evaluate
from engine.models.damage.optimize import optimize
from engine.models.damage.problem import MAX_PERIODS, Metrics, Objective, Policy, Problem, Specificity
from engine.models.damage.simulate import simulate

__all__ = [
    "MAX_PERIODS",
    "Metrics",
    "Objective",
    "Policy",
    "Problem",
    "Specificity",
    "evaluate",
    "optimize",
    "simulate",
]
