"""A hidden phase that surfaces by itself: cancer screening, and the delay-time and P-F models of maintenance.

Notation. A fault begins at age u, with distribution F. It surfaces after a sojourn with survival function G, unless a
test finds it first. Each test has sensitivity p = 1 − q. The subject is still present at age t with probability A(t).

Equations. A fault that began at u is still hidden at the jth test after u, at age x, with probability

    q^(j−1)·G(x − u)·A(x).

Every metric is an integral of such terms over u, divided by the probability of what is known at the start. Each
objective is linear in the faults found, so it has the form that the shared search asks for:

    base + Σ single(x_k) + Σ_{i<k} q^(k−1−i)·pair(x_i, x_k).

Method. Gauss-Legendre panels, split at each test, integrate over the onset (`onset_quadrature`) and over the sojourn
(`sojourn_quadrature`). The objective has an analytic gradient (`quadrature_objective`). For an exponential sojourn, or
none, the pair term factorises and the integrals become two tables of one variable (`exponential_objective`).

Zelen and Feinleib (1969), "On the theory of screening for chronic diseases", Biometrika 56.
"""

from engine.models.screening.evaluate import evaluate
from engine.models.screening.groups import compare_groups
from engine.models.screening.optimize import metric_objective, objective_and_window, optimize
from engine.models.screening.problem import Costs, Goal, Metrics, Problem
from engine.models.screening.simulate import simulate

__all__ = [
    "Costs",
    "Goal",
    "Metrics",
    "Problem",
    "compare_groups",
    "evaluate",
    "metric_objective",
    "objective_and_window",
    "optimize",
    "simulate",
]
