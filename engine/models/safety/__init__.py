"""Proof tests of a safety function: its average probability of failure on demand (PFD) over a mission.

Subsystems are in series, and each needs M of its N channels. A test of higher coverage reveals all that one of lower
coverage does, so the coverages cut a subsystem's failures into shares. Its exposure a(t) is the repair time r plus the
mean, over those shares, of the time since the last test that reveals the share. With h = λ_DU·a(t) and d = λ_DD·r, a
common cause has struck, and each channel has failed by itself, with the chances

    c = 1 − exp(−β·h − β_D·d),    q = 1 − exp(−(1 − β)·h − (1 − β_D)·d),

and the subsystem is down with chance c + (1 − c)·Σ_{k > N − M} C(N, k)·q^k·(1 − q)^(N − k). Every term is positive, so
nothing cancels at small rates. Between two tests a(t) is linear, and Gauss-Legendre quadrature gives the mean (`pfd`).

The PFD is not monotone in an interval: it has a kink wherever a test passes another, or the mission's end. Over
multiples of a step, `branch_and_bound` finds the exact optimum. Otherwise a multistart search does (`continuous`).

IEC 61508-6 annex B has the notation, and the approximation in `simplified`.
"""

from engine.models.safety.evaluate import evaluate, evaluate_times
from engine.models.safety.optimize import optimize
from engine.models.safety.problem import Metrics, Policy, Problem, Search, Subsystem
from engine.models.safety.simulate import simulate

__all__ = ["Metrics", "Policy", "Problem", "Search", "Subsystem", "evaluate", "evaluate_times", "optimize", "simulate"]
