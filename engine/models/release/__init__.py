"""When to stop testing software, if a fault that shows itself can still be missed.

Fault i of M shows itself at rate θ_i and is noticed with probability p each time, so it is found after an exponential
time of rate λ_i = p·θ_i. With c the saving from fixing a fault in test and not in the field, releasing at T gains

    G(T) = c·Σ(1 − exp(−λ_i·T)) − testing·T.

G is concave: the best T is 0 if c·Σλ_i ≤ testing, and otherwise the one root of c·Σλ_i·exp(−λ_i·T) = testing, which
Brent's method finds. The number of faults found by a time is Poisson-binomial, which gives the mean time to find n.

Koch and Kubat (1983), "Optimal release time of computer software", with imperfect detection added.
"""

from engine.models.release.evaluate import evaluate
from engine.models.release.optimize import optimize
from engine.models.release.problem import Metrics, Policy, Problem
from engine.models.release.simulate import simulate
from engine.models.release.target import optimize_for_target

__all__ = ["Metrics", "Policy", "Problem", "evaluate", "optimize", "optimize_for_target", "simulate"]
