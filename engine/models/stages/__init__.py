"""Several stages of deterioration before a catastrophic failure.

Notation. A life passes through stages 0 (sound), 1, 2, … to failure, never backwards. From stage j it takes branch b
with probability P_b, after a sojourn with survival function S_b. A test in stage j is positive with probability
p_j = 1 − q_j, and testing ends at the first positive in a hidden stage. Tests are scheduled, or made on random visits
at rate λ_j(t).

Equations. A subject who is in stage j from s to t stays undetected with probability

    W_j(s, t) = q_j^(tests between) · exp(−p_j·∫ λ_j).

Let M_j(t) be the probability of having entered stage j undetected by t. That of being there undetected, on branch b, is

    O_b(t) = ∫ M_j(ds)·W_j(s, t)·S_b(t − s).

The tests made in the stage number N_b(t) = Σ O_b(t_i) + ∫ λ_j·O_b. Of these, p_j·N_b are positive. The rest have left:

    M_k(t) = Σ over branches into k of P_b·(M_j(t) − O_b(t) − p_j·N_b(t)).

Every count follows from the N_b. With E[time left to failure; still in the stage] in place of S_b, so does the mean
lead time.

Method. The equations hold no densities, so a singular density is a steep but bounded function and a fixed sojourn is a
jump. Each function is a piecewise polynomial of degree 8. Its panels end at every test and jump, and are split until
the last Chebyshev coefficients fall below 1e-7. Each stage thus has its own mesh, at its own time scale (`forward`).
The same integral with time reversed gives the search its gradient (`backward`).

Evaluation of Inspection Policies and Processes for Deteriorating Systems Subject to Catastrophic Failure (thesis),
whose sums over stages are corrected here so that detection in one stage ends testing in the next.
"""

from engine.models.stages.evaluate import evaluate
from engine.models.stages.optimize import RateSearch, optimize, optimize_rate
from engine.models.stages.problem import Branch, Costs, Goal, Policy, Problem, RateProfile, Stage
from engine.models.stages.rate_target import optimize_rate_for_target
from engine.models.stages.simulate import simulate

__all__ = [
    "Branch",
    "Costs",
    "Goal",
    "Policy",
    "Problem",
    "RateProfile",
    "RateSearch",
    "Stage",
    "evaluate",
    "optimize",
    "optimize_rate",
    "optimize_rate_for_target",
    "simulate",
]
