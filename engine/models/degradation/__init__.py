"""Hidden damage that grows as a gamma process from a random onset.

Notation. At age a since the onset, the level is X = Gamma(η(a), scale), with independent increments. The damage
surfaces on first reaching a threshold C, whose survival function is S. A test detects hidden damage with probability
p(X). The repair costs R(X) at detection, and R at the level after the jump (or at C) on surfacing. Either ends the
programme. A case is a subject whose damage has begun.

Equations. The level only rises, so a path at x is still hidden with probability S(x): the threshold needs no dimension.
Let m_k(x) be the probability that all tests before the k-th missed, given the level x there. Let H(x) be the expected
cost of eventually surfacing from x. By Dynkin's formula H = R·S + ∫ (AR·S)(x + y) U(dy), with A the generator and U the
potential measure. Then for one onset before the horizon h,

    cost = H(0) − E[m_h·H(X_h)] + Σ_k E[m_k·(p·R·S − p·H + inspection·S)(X_k)],

and subjects still sound pay for each inspection and for its false alarms.

Method. The means of these payoffs are tabulated once against η (`payoffs`, `potential`). With a constant sensitivity
that is all. Otherwise m is propagated from test to test by FFT in the logarithm of the level (`mellin`, `forward`). The
onset is integrated out by interpolation in the lag to its first test (`lag_quadrature`). Errors are under 1e-5. The
search takes its gradient from `adjoint` and its starting points from `pair_costs`.

A. Hijazy and A. Zempléni (2020), Optimal inspection for randomly triggered hidden deterioration processes, Quality and
Reliability Engineering International 36(8), doi:10.1002/qre.2707.
"""

from engine.models.degradation.evaluate import evaluate
from engine.models.degradation.optimize import optimize
from engine.models.degradation.problem import Logistic, Metrics, Power, Problem, Recurrence, Saturating
from engine.models.degradation.simulate import simulate

__all__ = ["Logistic", "Metrics", "Power", "Problem", "Recurrence", "Saturating", "evaluate", "optimize", "simulate"]
