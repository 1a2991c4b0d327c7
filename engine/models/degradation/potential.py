"""The potential operator of a gamma process of unit scale: K(x) = E ∫ ψ(x + X_s) ds = ∫ u(y)·ψ(x + y) dy.

The time that it spends near y has the density u(y) = 1 + ∫ exp(−(1 + t)·y) / (π² + log² t) dt, which a trapezoid rule
in log t turns into a sum of exponentials. For each of them, J(x) = ∫ exp(−λy)·ψ(x + y) dy solves λJ − J′ = ψ, here by
the discontinuous Galerkin method. That is stable for any λ, and of high order in the only sense needed, when averaged
over a smooth density, even beside a jump in ψ.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from engine.core import Floats
from engine.numerics.quadrature import ORDER, unit_rule

_STEP = 0.6  # in log t: the rule's error is exp(−π²/step)
_MIN_LOG_T, _MAX_LOG_T = -12.0, 20.0  # the rule's range; it goes higher if the first edge is nearer 0
_RATES_AT_ONCE = 64  # bounds memory

_NODES, _WEIGHTS = unit_rule(ORDER)
_LAGRANGE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))  # each node's polynomial, as a Legendre series
_RUNNING_INTEGRALS = legendre.legval(2 * _NODES - 1, legendre.legint(_LAGRANGE, lbnd=-1, scl=0.5))  # up to each node


def uniform_part(edges: Floats, gain: Floats) -> tuple[Floats, float]:
    """∫ ψ up to each Gauss node, by [panel, node] as `gain` gives ψ; and up to the last edge, past which ψ is 0.

    Their difference is the part of K that comes from the 1 in u, and all of K for a level that rises without jumps.
    """
    amounts = np.diff(edges)[:, None] * gain
    before = np.append(0.0, np.cumsum(amounts @ _WEIGHTS))
    return before[:-1, None] + amounts @ _RUNNING_INTEGRALS, float(before[-1])


def jump_part(edges: Floats, gain: Floats) -> tuple[Floats, float]:
    """The part of K that comes from u − 1: by [panel, node], and at the first edge."""
    logs = np.arange(_MIN_LOG_T, max(-math.log(edges[0]), _MAX_LOG_T), _STEP)
    rates, weights = 1 + np.exp(logs), _STEP * np.exp(logs) / (math.pi**2 + logs**2)
    at_once = 0.5 - float(weights @ (1 / rates))  # faster exponentials act as a point mass, and all together weigh 1/2
    inside, first = at_once * gain, at_once * float(gain[0, 0])
    for begin in range(0, rates.size, _RATES_AT_ONCE):
        block = slice(begin, begin + _RATES_AT_ONCE)
        more, more_first = _discounted(edges, gain, rates[block], weights[block])
        inside, first = inside + more, first + more_first
    return inside, first


def _discounted(edges: Floats, gain: Floats, rates: Floats, weights: Floats) -> tuple[Floats, float]:
    """Σ weight·J over the rates λ."""
    values, to_nodes, from_nodes, inlet, outlet = _modes()
    widths = np.diff(edges)[:, None]
    source = (widths * gain) @ from_nodes.T
    response = 1 / ((widths * rates)[:, :, None] + values)
    passed = (response @ (outlet * inlet)).real
    added = (response @ (outlet * source)[:, :, None])[:, :, 0].real
    entering = np.empty_like(added)
    flow = np.zeros(rates.size)
    for panel in reversed(range(widths.size)):
        entering[panel] = flow
        flow = added[panel] + passed[panel] * flow
    modes = source * (weights @ response) + inlet * ((weights * entering)[:, None, :] @ response)[:, 0]
    return (modes @ to_nodes.T).real, float(weights @ flow)


@cache
def _modes() -> tuple[NDArray[Any], ...]:
    """The upwind form of −d/dx on one panel, diagonalised; one mode stands for each conjugate pair."""
    left, right = legendre.legval(-1.0, _LAGRANGE), legendre.legval(1.0, _LAGRANGE)
    derivatives = 2 * legendre.legval(2 * _NODES - 1, legendre.legder(_LAGRANGE))
    values, vectors = np.linalg.eig((derivatives * _WEIGHTS + np.outer(left, left)) / _WEIGHTS[:, None])
    upper = values.imag > 0
    to_nodes, from_nodes = 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]
    return values[upper], to_nodes, from_nodes, from_nodes @ (right / _WEIGHTS), left @ to_nodes
