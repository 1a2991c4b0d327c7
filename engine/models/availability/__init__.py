"""The availability of a repaired system under seasonal shocks.

Shocks come at a periodic, piecewise constant rate α(t), and the first one puts the system down until the next
inspection renews it. With m(t) = ∫α, the expected uptime between inspections at a and b is

    U(a, b) = ∫_a^b exp(m(a) − m(t)) dt,

and inspections at x_1 … x_n, repeated every cycle C, give the availability Σ U(x_i, x_{i+1}) / C, x_{n+1} = x_1 + C.

The sum has many local maxima, but ∂²U/∂a∂b ≥ 0: of two schedules, taking the earlier of each pair of times and taking
the later do at least as well, together, as the two did. Three things follow.

1. Where n and the number of periods p in a cycle share a factor, a shorter cycle repeated is best: so assume none.
2. Some best schedule visits its n phases of the season, y_0 ≤ … ≤ y_{n−1}, in the order 0, p, 2p, … modulo n.
3. Such a schedule is the best of all if nothing is gained by moving each y_j anywhere within [y_j, y_{j+1}]. (A better
   one, cut off at ever earlier shifts of this one, would stay better until it became this one.)

The search therefore solves that smaller problem by a cyclic dynamic programme, on a grid that holds every knot at which
the rate falls (a drop), refines by Newton's method, and repeats until nothing is gained. Knots at which the rate rises
need no grid point: an inspection there always gains by moving.

B. Aral, Scheduling screening inspections for replaceable and non-replaceable systems, Texas A&M (2007), chapter III.
"""

from engine.models.availability.evaluate import evaluate
from engine.models.availability.optimize import optimize
from engine.models.availability.problem import MAX_INSPECTIONS, Metrics, Policy, Problem
from engine.models.availability.simulate import simulate
from engine.models.availability.target import optimize_for_target

__all__ = ["MAX_INSPECTIONS", "Metrics", "Policy", "Problem", "evaluate", "optimize", "optimize_for_target", "simulate"]
