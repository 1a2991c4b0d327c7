"""The delay-time model: defects keep arising, and each fails after a delay unless an inspection finds it first.

The delay has distribution F and survival S. Inspections are T apart, and each finds a defect with chance s = 1 − q.
A defect that arises a lag u before the next inspection fails with chance A(u), and meets B(u) inspections:

    A(u) = Σ s·qʲ·F(u + j·T)        B(u) = Σ qʲ·S(u + j·T)        over j ≥ 0, with A + s·B = 1.

A plant's defects arise at a rate λ, so u is uniform. With inspections that take a time d, and costs c_i, c_r and c_f
for an inspection, a repair and a failure, the cost rate is

    g(T) = (c_i + λ·T·(c_r·s·E[B] + c_f·E[A])) / (T + d).

T·E[A] is convex in T, so g has at most one minimum, which may be at a kink.

A component is renewed by either end of its defect, and inspections count from then. Its onset X gives the lag
u = T·⌈X/T⌉ − X, and by the renewal-reward theorem

    g(T) = (c_i·(E[X + u]/T − 1 + E[B]) + c_r·s·E[B] + c_f·E[A]) / (E[X] + ∫₀ᵀ B(v)·(q + s·P(u > v)) dv).

Where the onset has a peak, a knot or an atom at x, g oscillates as x/T passes whole numbers. The search bisects every
range of intervals in which a bound on that oscillation leaves room for a better one, and then refines the minima.

Both distributions are folded on to one interval, and integrated there by Gauss-Legendre panels that end at every knot.
Runs of intervals over which a distribution is smooth are summed by Gauss's rule for sums, whatever their number.

Christer and Waller (1984), on delay-time models of inspection maintenance.
"""

from engine.models.delay_time.evaluate import evaluate
from engine.models.delay_time.optimize import optimize
from engine.models.delay_time.problem import Costs, Metrics, Policy, Problem
from engine.models.delay_time.simulate import simulate

__all__ = ["Costs", "Metrics", "Policy", "Problem", "evaluate", "optimize", "simulate"]
