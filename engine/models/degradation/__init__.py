"""Hidden damage that grows as a gamma process from a random onset.

Notation. The onset is at T. At age a since then the level is X = Gamma(η(a), scale), with independent increments. It
surfaces on first reaching a threshold C, whose survival is S. A test finds a hidden case with chance p(X), and the
repair costs R(X) at detection, and R at the level after the jump (or at C) on surfacing. Either ends the programme.

Equations. The level only rises, so a path at x is still hidden with chance S(x): the threshold needs no dimension. Let
m_k(x) be the chance that all tests before the k-th missed, given the level x there, and H(x) the expected cost of
surfacing, sooner or later, from x, which by Dynkin's formula is R·S + ∫ (AR·S)(x + y) U(dy) with A the generator and U
the potential measure. Then for one onset before the horizon h,

    cost = H(0) − E[m_h·H(X_h)] + Σ_k E[m_k·(p·R·S − p·H + inspection·S)(X_k)],

and those still sound pay for each inspection and for its false alarms.

Method. The means of these payoffs are tabulated once against η (`payoffs`, `potential`); with a constant sensitivity
that is all. Otherwise m is carried from test to test by FFT in the logarithm of the level (`misses`). The onset is
integrated by interpolation in the lag to its first test (`onsets`, `cases`). Errors are under 1e-5. The search gets its
gradient from the adjoint of the same steps (`slopes`), and its seeds from the effects of tests in pairs (`pairs`).

A. Hijazy and A. Zempléni (2020), Optimal inspection for randomly triggered hidden deterioration processes, Quality and
Reliability Engineering International 36(8), doi:10.1002/qre.2707.
"""

from engine.models.degradation.evaluate import evaluate
from engine.models.degradation.optimize import optimize
from engine.models.degradation.problem import Logistic, Metrics, Power, Problem, Recurrence, Saturating
from engine.models.degradation.simulate import simulate

__all__ = ["Logistic", "Metrics", "Power", "Problem", "Recurrence", "Saturating", "evaluate", "optimize", "simulate"]
