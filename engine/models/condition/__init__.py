"""Inspect, repair or replace by condition grade.

Notation. A unit moves each period among grades 0 (new) to L (failed, absorbing) by a Markov matrix P, and only an
inspection shows its grade. On finding grade i we restore it to grade s at cost r(i, s) and set the next inspection
k ≤ K periods later. That interval costs

    c(s, k) = Σ_j P^k(s, j)·a(j) + Σ_{t ≤ k} f(s, t)·b(k − t),

where a is the cost of inspection by grade found, f(s, t) the probability of failing in period t, and b(m) the total
penalty for m whole periods down. With deferred repair a failure known to be m periods old may instead wait k < K − m
periods for b(m + k) − b(m), so the failed grade becomes K states, one for each m.

Equations. The inspections form a semi-Markov decision process. Its minimum cost per period g (the gain) and relative
values h satisfy, in every state, visited or not,

    h(i) = min over s, k of  r(i, s) + c(s, k) − g·k + Σ_j P^k(s, j)·h(j).

Method. `policy_iteration` solves this exactly. It minimises over k and then over s, so a step takes O(L²·K) and no
table of matrix powers. Where impossible repairs or grades that never fail split the chain, g depends on the state and
is minimised first, and the metrics are those of a unit that starts new.

A limit M on the mean interval requires at least 1/M inspections per period. A Lagrange multiplier, a subsidy for each
inspection, removes the constraint (`lagrangian`). At the right subsidy two policies tie, one on each side of the limit,
and randomising between them in one state meets it. This is the optimum of Klein's linear programme, as the dual shows.

Every metric is linear in how often each decision is made, or the reciprocal of one that is (`constraint`), so a target
on it is met the same way: its multiplier changes the price of inspections, failures or one kind of cost. Where both a
limit and a target bind, three policies tie (`two_constraints`).

M. Klein, Inspection-maintenance-replacement schedules under Markovian deterioration, Management Science 9 (1962).
"""

from engine.models.condition.evaluate import evaluate
from engine.models.condition.optimize import optimize
from engine.models.condition.problem import Decision, Metrics, Policy, Problem
from engine.models.condition.simulate import simulate

__all__ = ["Decision", "Metrics", "Policy", "Problem", "evaluate", "optimize", "simulate"]
