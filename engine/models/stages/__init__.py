"""Several stages of deterioration before a catastrophic failure.

A life passes through stages 0 (sound), 1, 2, … to failure, never backwards. From stage j it takes branch b with
probability P_b, after a sojourn whose survival is S_b. A test in stage j is positive with chance p_j = 1 − q_j, and
testing ends at the first positive in a hidden stage. With fixed tests, and random visits at rate λ_j(t), one who is in
stage j from s to t goes undetected with chance

    W_j(s, t) = q_j^(tests between) · exp(−p_j·∫ λ_j).

Let M_j(t) be the chance of having entered stage j undetected by t. That of being there undetected, on branch b, is

    O_b(t) = ∫ M_j(ds)·W_j(s, t)·S_b(t − s).

The tests made in the stage number N_b(t) = Σ O_b(t_i) + ∫ λ_j·O_b, of which p_j·N_b find it, and the rest have left:

    M_k(t) = Σ over branches into k of P_b·(M_j(t) − O_b(t) − p_j·N_b(t)).

Every count follows from the N_b. With E[time left to failure; still in the stage] in place of S_b, so does the mean
lead time.

Method. Only survivals and cumulative probabilities appear, never densities, so a singular density is a steep but
bounded function and a fixed sojourn is a jump. Each is held as polynomials of degree 8 on panels that end at every test
and jump, and are cut until the last Chebyshev coefficients fall below 1e-7. Each stage thus has its own mesh, at its
own time scale, and probability is conserved exactly. The same integral run backwards gives the search its gradient.

Evaluation of Inspection Policies and Processes for Deteriorating Systems Subject to Catastrophic Failure (thesis),
whose sums over stages are corrected here so that detection in one stage ends testing in the next.
"""

from engine.models.stages.evaluate import evaluate
from engine.models.stages.objective import Goal
from engine.models.stages.optimize import Visits, optimize, optimize_rate
from engine.models.stages.problem import Branch, Costs, Metrics, Policy, Problem, RateProfile, Stage
from engine.models.stages.simulate import simulate

__all__ = [
    "Branch",
    "Costs",
    "Goal",
    "Metrics",
    "Policy",
    "Problem",
    "RateProfile",
    "Stage",
    "Visits",
    "evaluate",
    "optimize",
    "optimize_rate",
    "simulate",
]
