"""The functions of the level whose means make up every metric, and those means when no test has come before.

Levels are in units of the growth's scale from here on, so that the level at shape s is Gamma(s, 1).
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.polynomial import polynomial
from scipy import special
from scipy.interpolate import PPoly

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.distributions.panels import resolve
from engine.models.degradation.potential import jumpy_part, steady_part
from engine.models.degradation.problem import Problem
from engine.numerics.quadrature import rule

MAX_LEVEL = 1e6  # in units of the growth's scale

_TABLE_NODES = (1 - np.cos(np.linspace(0, math.pi, 11))) / 2
_TABLE_FIT = np.linalg.inv(np.vander(_TABLE_NODES))
_SHAPES_AT_ONCE = 256
_TAIL_HAZARDS = np.array([math.log(2), 25, 28, 32, 36, 40, 50, 60, 80, 100, 200])


class Payoff(IntEnum):
    """With S the threshold's survival, p the sensitivity, R the repair cost and H the eventual cost of surfacing."""

    HIDDEN = 0  # S
    FOUND = 1  # p·S
    RISK = 2  # S, less a constant: only its falls count
    RISK_ENDED = 3  # p times that
    UNSETTLED = 4  # bounds all that a missed case can still add, against a whole case
    REPAIR = 5  # p·R·S
    DEBT = 6  # H, less a constant: only its falls count
    DEBT_ENDED = 7  # p times that


@dataclass(frozen=True)
class Span:
    """The levels and shapes that matter."""

    top: float
    last_shape: float  # by which the horizon has come, or the level is past the top
    contains_all: bool  # no level passes the top; otherwise no threshold does

    @classmethod
    def of(cls, problem: Problem) -> "Span":
        degree = len(problem.repair) - 1
        final = max(float(problem.shape.at(np.array(problem.horizon))), 1e-200)
        reach = float(special.gammainccinv(min(max(final + degree, 1), 1e100), 1e-12))
        levels = problem.threshold.inverse(_TAIL_HAZARDS)
        left = problem.threshold.log_survival(levels) + degree * np.log(levels / levels[0])
        passed = levels[(left < -23) & (levels < np.inf)] if problem.threshold.tail_index > degree + 1 else levels[:0]
        cut = float(passed[0]) / problem.scale if passed.size else math.inf
        contains_all = reach <= cut or final * problem.scale < 0.1 * levels[0] < 1e3 * problem.scale
        top = reach if contains_all else max(cut, 1e-200)
        if top > MAX_LEVEL:
            raise Refusal(
                "/growth/scale",
                f"a level may stay hidden up to over {MAX_LEVEL:,.0f} times this, the limit: check the units, "
                'give the threshold an "upper", or raise the scale and lower the shape by the same factor',
            )
        return cls(top, min(final, top + 7 * math.sqrt(top) + 15), contains_all)


@dataclass(frozen=True)
class Payoffs:
    span: Span
    levels: Floats  # quadrature nodes, rising
    log_weights: Floats  # for ∫ d(log level)
    values: Floats  # a row for each node, a column for each `Payoff`
    at_onset: Floats
    table: PPoly

    @classmethod
    def of(cls, problem: Problem, span: Span, cuts: Floats) -> "Payoffs":
        """`cuts` are levels at which the quadrature must break, besides those that the threshold asks for."""
        edges = _edges(problem, span, cuts)
        nodes, weights = rule(edges[:-1], edges[1:])
        levels, log_weights = nodes.ravel(), (weights / nodes).ravel()
        values = _values(problem, span, edges, nodes)
        table = _tabulate(span, float(edges[0]), levels, log_weights[:, None] * values[1:], values[0])
        return cls(span, levels, log_weights, values[1:], values[0], table)

    def means(self, shapes: Floats, derivative: int = 0) -> Floats:
        return np.asarray(self.table(np.minimum(shapes, self.span.last_shape), derivative), dtype=float)


def log_level_density(shapes: Floats, levels: Floats, logs: Floats) -> Floats:
    """The density of the level's logarithm, a row for each shape."""
    exponent = np.multiply.outer(shapes, logs)
    exponent -= levels
    exponent -= special.gammaln(shapes)[:, None]
    np.maximum(exponent, -300.0, out=exponent)  # subnormal numbers are slow
    density: Floats = np.exp(exponent, out=exponent)
    return density


def repair_polynomial(problem: Problem) -> Floats:
    return np.array([term * problem.scale**power for power, term in enumerate(problem.repair)])


def _edges(problem: Problem, span: Span, cuts: Floats) -> Floats:
    """Panels on which the threshold and every gamma density are smooth. Below the first, nothing differs from 0."""
    least = min(1e-8 * min(span.top, 1.0), problem.threshold.time_at(1e-8) / problem.scale, *cuts[:1])
    least = max(least, 1e-250)
    knee = min(span.top, 0.5)
    small = np.geomspace(least, knee, math.ceil(math.log(knee / least, 4)) + 1)
    large = np.arange(math.sqrt(knee), math.sqrt(span.top), 0.8) ** 2
    own = resolve(problem.threshold, 0.0, span.top * problem.scale, 1e-7) / problem.scale
    if cuts.size:  # these are closer than any of the others
        small, large = small[small < cuts[0]], large[:0]
    edges = np.unique(np.clip(np.concatenate((small, large, own, cuts, [least])), least, span.top))
    distinct: Floats = edges[np.append(np.diff(edges) > 1e-14 * edges[1:], True)]
    return distinct


def _values(problem: Problem, span: Span, edges: Floats, nodes: Floats) -> Floats:
    """At level 0, then at each node."""
    levels = np.append(0.0, nodes)
    log_hidden = problem.threshold.log_survival(levels * problem.scale)
    hidden, found = np.exp(log_hidden), problem.chance_to_find(levels * problem.scale)
    coefficients = repair_polynomial(problem)
    repair = polynomial.polyval(levels, coefficients) * hidden
    # Dynkin's formula: the repair at surfacing is the repair now plus its drift for as long as the case stays hidden.
    drift = _drift(coefficients) if problem.overshoot else polynomial.polyder(coefficients)
    gain = np.asarray(polynomial.polyval(nodes, drift), dtype=float) * hidden[1:].reshape(nodes.shape)
    below, total = steady_part(edges, gain)
    debt = repair - np.append(0.0, below)
    if problem.overshoot:
        at_nodes, at_zero = jumpy_part(edges, gain)
        debt += np.append(at_zero, at_nodes)
    # Where nothing passes the top, counting from level 0 keeps the digits of a rare surfacing.
    risk, debt = (np.expm1(log_hidden), debt - debt[0]) if span.contains_all else (hidden, debt + total)
    size = np.abs(debt) + np.abs(repair)
    typical = max(float(size[levels <= max(span.last_shape, 1.0)].max()), 1e-300)
    unsettled = (1 - found) * ((1.0 if span.contains_all else hidden) + np.minimum(size / typical, 1e6))
    return np.column_stack((hidden, found * hidden, risk, found * risk, unsettled, found * repair, debt, found * debt))


def _drift(coefficients: Floats) -> Floats:
    """The generator of the process on a polynomial: Σ R⁽ʲ⁾/j, since the j-th cumulant is (j − 1)!."""
    drift = np.zeros(coefficients.size)
    for order in range(1, coefficients.size):
        drift[:-order] += polynomial.polyder(coefficients, order) / order
    return drift


def _tabulate(span: Span, least: float, levels: Floats, weighted: Floats, at_zero: Floats) -> PPoly:
    first = -1 / math.log(least)
    small = first * 2.0 ** np.arange(math.ceil(-math.log2(first)))
    edges = np.concatenate(([0.0], small, np.arange(1.0, math.sqrt(span.last_shape) + 1, 0.5) ** 2))
    edges = np.append(edges[edges < (1 - 1e-6) * span.last_shape], max(span.last_shape, 1e-20))
    widths = np.diff(edges)[:, None]
    shapes = (edges[:-1, None] + widths * _TABLE_NODES).ravel()
    means = special.gammainc(np.maximum(shapes, 1e-300), least)[:, None] * at_zero
    logs = np.log(levels)
    for begin in range(0, shapes.size, _SHAPES_AT_ONCE):
        some = shapes[begin : begin + _SHAPES_AT_ONCE]
        margin = 9 * math.sqrt(some[-1]) + 60
        near = slice(*np.searchsorted(levels, [some[0] - margin, some[-1] + margin]))
        means[begin : begin + some.size] += log_level_density(some, levels[near], logs[near]) @ weighted[near]
    panels = means.reshape(widths.size, _TABLE_NODES.size, -1)
    powers = _TABLE_FIT @ (panels - panels[:, :1])
    powers[:, -1] = panels[:, 0]
    powers /= (widths ** np.arange(_TABLE_NODES.size)[::-1])[:, :, None]
    return PPoly(np.ascontiguousarray(powers.transpose(1, 0, 2)), edges)
