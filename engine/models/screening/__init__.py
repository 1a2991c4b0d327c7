"""A hidden phase that surfaces by itself: cancer screening, and the delay-time and P-F models of maintenance.

A fault begins at age u, of distribution F, and surfaces after a sojourn of survival G unless a test finds it first,
which each does with chance p = 1 − q. The subject is still present at age t with chance A(t). A fault begun at u meets
the jth test after u, at age x, still hidden and unfound with chance q^(j−1)·G(x − u)·A(x). Every metric is an integral
of such terms over u, by Gauss-Legendre panels split at each inspection (`onsets`), and over the time between tests
(`lags`). It is then divided by the chance of what is known at the start.

Each objective is linear in the faults found, so it has the form base + Σ single(x_k) + Σ q^(k−1−i)·pair(x_i, x_k) that
the shared search asks for, with an exact gradient (`objective`). For an exponential sojourn, or none, the pair term
factorises and the integrals become two tables of one variable (`memoryless`).

Zelen and Feinleib (1969), "On the theory of screening for chronic diseases", Biometrika 56.
"""

from engine.models.screening.evaluate import evaluate
from engine.models.screening.groups import Comparison, compare_groups
from engine.models.screening.optimize import optimize
from engine.models.screening.problem import Costs, Goal, Metrics, Problem
from engine.models.screening.simulate import simulate

__all__ = ["Comparison", "Costs", "Goal", "Metrics", "Problem", "compare_groups", "evaluate", "optimize", "simulate"]
