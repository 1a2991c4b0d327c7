"""Failures that only an inspection reveals.

A unit fails at age T, of survival S, and stays failed until an inspection finds it, which each does with chance
p = 1 − q. With inspections at x_1 ≤ x_2 ≤ …, and x_0 the start, the programme runs past the kth with chance

    R_k = p·S(x_k) + q·R_{k−1},    R_0 = 1,

so it makes ΣR_{k−1} inspections, raises (1 − specificity)·ΣS(x_k) false alarms, and leaves the unit down for
Σ(x_k − x_{k−1})·R_{k−1} − ∫S. A record of negative inspections only scales S by the chance of being sound at the start.
Value, gradient and Hessian are closed forms in S and its density. A horizon ends the sums with a perfect check;
without one they are carried to infinity along `then_every` (see `tail`).

Barlow, Hunter and Proschan (1963), "Optimum checking procedures", J. SIAM 11, with the test made fallible.
"""

from engine.models.hidden_failure.evaluate import evaluate
from engine.models.hidden_failure.optimize import objective_and_window, optimize
from engine.models.hidden_failure.problem import Costs, Metrics, Problem
from engine.models.hidden_failure.simulate import simulate
from engine.models.hidden_failure.target import optimize_for_target

__all__ = [
    "Costs",
    "Metrics",
    "Problem",
    "evaluate",
    "objective_and_window",
    "optimize",
    "optimize_for_target",
    "simulate",
]
