"""Gauss-Legendre panels, fitted to a distribution.

A distribution knows the exact mass of any panel, so the error of a rule on its density is known and not merely
estimated: no narrow peak can hide between the nodes. `panel_edges` splits panels until that error is small.
`probability_rule` scales each panel's weights to the exact mass, which also handles a density with a pole at one end.
"""

import math

import numpy as np

from engine.core import Floats, Ints
from engine.distributions.base import Distribution, mass_between
from engine.numerics.quadrature import ORDER, Antiderivative, integrate, rule, unit_rule

_TEST_ORDER = 6  # a panel that passes with fewer nodes leaves room for a second smooth factor
_MAX_ROUNDS, _MAX_PANELS = 80, 20_000  # bound the time and memory of splitting
_MANY_PANELS = 40  # from here on, check that splitting is not driven by rounding
_TOWARDS_ZERO = np.array([1 / 64, 1 / 16, 1 / 4])  # the cuts in a panel that begins at 0
QUARTERS = np.array([0.25, 0.5, 0.75])


def probability_rule(distribution: Distribution, edges: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """Nodes and weights for ∫ dF over each panel (edges[i], edges[i + 1]], along a new last axis.

    The edges should include those from `panel_edges`. With atoms, one more node at each panel's end carries them.
    """
    nodes, weights = rule(edges[..., :-1], edges[..., 1:], order)
    smooth, atoms = _panel_masses(distribution, edges)
    weights = np.where(weights > 0, weights * np.minimum(distribution.density(nodes), 1e300), 0.0)
    found = weights.sum(axis=-1, keepdims=True)
    weights = np.where(found > 0, weights / found, unit_rule(order)[1]) * smooth[..., None]
    if atoms is None:
        return nodes, weights
    return np.concatenate((nodes, edges[..., 1:, None]), axis=-1), np.concatenate((weights, atoms[..., None]), axis=-1)


def _panel_masses(distribution: Distribution, edges: Floats) -> tuple[Floats, Floats | None]:
    """Each panel's continuous mass, and that of any atom at its end."""
    logs = distribution.log_survival(edges)
    if not distribution.atoms:
        return mass_between(logs[..., :-1], logs[..., 1:]), None
    just_before = distribution.log_survival(np.maximum(np.nextafter(edges[..., 1:], 0), edges[..., :-1]))
    just_before = np.where(np.isin(edges[..., 1:], distribution.atoms), just_before, logs[..., 1:])
    return mass_between(logs[..., :-1], just_before), mass_between(just_before, logs[..., 1:])


def panel_edges(
    distribution: Distribution, lower: float, upper: float, tolerance: float = 1e-10, scale: float = math.inf
) -> Floats:
    """Edges from `lower` to `upper` between which the distribution is smooth, every knot among them.

    An error in a panel's mass counts in proportion to the panel's width, against the distribution's own spread or
    against `scale`, the length over which whatever it is to be multiplied by changes, whichever is shorter.
    An infinite `upper` stands for the time at which nothing that a float can hold is left.
    """
    inner = np.array(distribution.knots)
    if upper == math.inf:
        inner = np.concatenate((inner, np.minimum(distribution.landmarks(), 1e300)))
        upper = max(lower, min(distribution.end, float(inner.max())))
    else:
        inner = np.concatenate((inner, lower + (upper - lower) * QUARTERS))
    edges = np.unique(np.concatenate(([lower, upper], inner[(inner > lower) & (inner < upper)])))
    for _ in range(_MAX_ROUNDS):
        inaccurate = _inaccurate_panels(distribution, edges, tolerance, scale)
        if not inaccurate.size or edges.size > _MAX_PANELS:
            break
        edges = np.union1d(edges, split_panels(edges[inaccurate, None], edges[inaccurate + 1, None]))
    return edges


def _inaccurate_panels(distribution: Distribution, edges: Floats, tolerance: float, scale: float) -> Ints:
    lower, upper = edges[:-1], edges[1:]
    widths = upper - lower
    smooth, atoms = _panel_masses(distribution, edges)
    masses = smooth if atoms is None else smooth + atoms
    found = integrate(distribution.density, lower, upper, _TEST_ORDER)
    error = np.abs(found - smooth)
    first_held = lower[np.argmax(masses > 0)] if masses.size else 0.0
    spread = float(masses @ np.maximum(lower + widths / 8 - first_held, 0.0))
    allowed = tolerance * min(spread, scale * float(masses.sum()))
    logs = np.maximum(distribution.log_survival(lower), -1e300)
    rounding = 1e-14 * (smooth - logs * np.exp(logs))
    accurate = (error * widths <= allowed) | (error <= rounding) | (widths <= 1e-12 * upper) | (upper < 1e-290)
    noisy = np.flatnonzero(~accurate & (error < 1e-15) & (logs > -1e-15))
    if edges.size > _MANY_PANELS and noisy.size:  # the "exact" masses may be mere rounding, so a finer rule decides
        finer = integrate(distribution.density, lower[noisy], upper[noisy])
        accurate[noisy] = np.abs(finer - found[noisy]) <= tolerance * finer
    return np.flatnonzero(~accurate)


def split_panels(lower: Floats, upper: Floats, shares: Floats = QUARTERS, near_zero: Floats = _TOWARDS_ZERO) -> Floats:
    """A row of cuts for each panel, whose ends are columns. Wide panels are cut on a log scale, to suit power laws."""
    geometric = np.where(lower > 0, lower ** (1 - shares) * upper**shares, upper * near_zero)
    return np.where(upper > shares.size * lower, geometric, lower + (upper - lower) * shares)


def survival_integral(distribution: Distribution, lower: float = 0.0, upper: float = math.inf) -> Antiderivative:
    """∫ S(t) dt within [lower, upper]. From 0 to infinity its `total` is the mean, which may be infinite."""
    edges = panel_edges(distribution, lower, upper)
    beyond = integral_beyond(distribution, float(edges[-1])) if upper == math.inf else 0.0
    return Antiderivative.of(distribution.survival, edges, beyond)


def integral_beyond(distribution: Distribution, time: float) -> float:
    """∫ S(t) dt from a `time` far in the tail, where S is a power law or negligible. It may be infinite."""
    excess = distribution.tail_index - 1
    return time * distribution.survival_at(time) / excess if excess > 0 else math.inf
