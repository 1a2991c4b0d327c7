"""Age replacement, with failures that are evident or that only a proof test reveals.

A unit has survival S and hazard h, and every replacement renews it, so the long-run cost rate g is the mean cost of a
cycle over its mean length. A planned replacement costs c_p and an unplanned one c_u.

Evident failures, replacing at age T (a failure at exactly T is prevented):

    g(T) = (c_p·S(T) + c_u·(1 − S(T))) / ∫₀ᵀ S.

Its minima lie at the lifetime's knots and where (c_u − c_p)·h(T) rises through g(T). Each is found, and the best is
compared with never replacing, c_u / mean. A Weibull lifetime has one, and a closed form for the integral.

Hidden failures, inspecting at k, 2k… with specificity p and replacing uninspected at T = m·k. The unit begins its
interval i with chance R_i = pⁱ·S(i·k), and with sums over i < m:

    length = k·ΣR_i        inspections = ΣR_i − R_{m−1}        downtime = Σ pⁱ·∫ (S(i·k) − S(t)) dt over interval i
    cost = c_p·R_{m−1} + c_u·(1 − R_{m−1}) + c_inspection·inspections + c_downtime·downtime.

Runs of intervals over which S is smooth are summed by Gauss's rule for sums, so a billion intervals cost no more than
a hundred. The best m is found for each k, and k by a scan that is refined wherever a lower value is still possible.

A test of sensitivity s leaves a failed unit to begin interval i with chance U_i = (1 − s)·(U_{i−1} + f_{i−1}), where
f_i is the chance of failing in interval i. Those intervals add to the length, the inspections and the downtime.

Under minimal repair only the planned replacement renews, and with H = −log S, g(T) = (c_p + c_u·H(T)) / T.

With a discount rate ρ, each cost and each moment of the length counts e^(−ρt). The ratio g is then the level rate with
the same present value, g/ρ. The other metrics are never discounted.

A problem without costs is solved as one in which each inspection or, with evident failures, each replacement costs 1.
`constrained` holds the search under a target.

Herge, Proschan and Sethuraman (1986), on age replacement with false alarms.
"""

from engine.models.replacement.evaluate import evaluate
from engine.models.replacement.optimize import optimize
from engine.models.replacement.problem import Costs, Metrics, Policy, Problem
from engine.models.replacement.simulate import simulate
from engine.models.replacement.weibull import weibull_optima

__all__ = ["Costs", "Metrics", "Policy", "Problem", "evaluate", "optimize", "simulate", "weibull_optima"]
