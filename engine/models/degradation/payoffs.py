"""The functions of the level whose means make up every metric, and those means when no test has come before.

Levels are in units of the growth's scale from here on, so that the level at shape s is Gamma(s, 1).
"""

import math
from enum import IntEnum

import numpy as np
from numpy.polynomial import polynomial
from scipy import special
from scipy.interpolate import PPoly

from engine.core import Floats, Refusal
from engine.distributions.panels import panel_edges
from engine.models.degradation.potential import jump_part, uniform_part
from engine.models.degradation.problem import Problem
from engine.numerics.quadrature import rule

MAX_LEVEL = 1e6  # in units of the growth's scale

_TABLE_NODES = (1 - np.cos(np.linspace(0, math.pi, 11))) / 2
_TABLE_FIT = np.linalg.inv(np.vander(_TABLE_NODES))
_SHAPES_AT_ONCE = 256  # bounds memory
_TAIL_HAZARDS = np.array([math.log(2), 25, 28, 32, 36, 40, 50, 60, 80, 100, 200])  # the median, then cut-offs to try
_LEVEL_TAIL, _THRESHOLD_LOG_TAIL = 1e-12, -23  # what may lie past the highest level, weighted by the repair cost
_NEAR_ZERO = 1e-8  # the share of levels, or of thresholds, that is treated as 0
_THRESHOLD_TOLERANCE = 1e-7  # of the panels on which the threshold's distribution is smooth


class Payoff(IntEnum):
    """With S the threshold's survival, p the sensitivity, R the repair cost and H the eventual cost of surfacing."""

    HIDDEN = 0  # S
    DETECTED = 1  # p·S
    RISK = 2  # S, less a constant: only differences count
    RISK_AVERTED = 3  # p times that
    REMAINDER = 4  # bounds all that a missed case can still add, as a share of a whole case
    REPAIR = 5  # p·R·S
    SURFACING = 6  # H, less a constant: only differences count
    SURFACING_AVERTED = 7  # p times that


class LevelSpan:
    """The range of levels and shapes that can affect the metrics."""

    def __init__(self, problem: Problem) -> None:
        degree = len(problem.repair) - 1
        final = max(float(problem.shape.at(np.array(problem.horizon))), 1e-200)
        reach = float(special.gammainccinv(min(max(final + degree, 1), 1e100), _LEVEL_TAIL))
        levels = problem.threshold.inverse(_TAIL_HAZARDS)
        left = problem.threshold.log_survival(levels) + degree * np.log(levels / levels[0])
        passed = levels[(left < _THRESHOLD_LOG_TAIL) & (levels < np.inf) & (problem.threshold.tail_index > degree + 1)]
        cut = float(passed[0]) / problem.scale if passed.size else math.inf
        # True: no level passes `max_level`. False: no threshold does.
        self.bounds_levels = reach <= cut or final * problem.scale < 0.1 * levels[0] < 1e3 * problem.scale
        self.max_level = max_level = reach if self.bounds_levels else max(cut, 1e-200)
        if max_level > MAX_LEVEL:
            raise Refusal(
                "/growth/scale",
                f"a level may stay hidden up to over {MAX_LEVEL:,.0f} times this, the limit: check the units, "
                'give the threshold an "upper", or raise the scale and lower the shape by the same factor',
            )
        all_past = max_level + 7 * math.sqrt(max_level) + 15  # the shape by which every level has passed `max_level`
        self.max_shape = min(final, all_past)


class PayoffTable:
    """Each `Payoff` at quadrature nodes in the level, and its mean as a piecewise polynomial in the shape."""

    def __init__(self, problem: Problem, span: LevelSpan, cuts: Floats) -> None:
        """`cuts` are levels at which the quadrature must break, besides those that the threshold needs."""
        edges = _edges(problem, span, cuts)
        nodes, weights = rule(edges[:-1], edges[1:])
        values = _values(problem, span, edges, nodes)
        self.span = span
        self.levels: Floats = nodes.ravel()  # rising
        self.at_onset: Floats = values[0]
        self.weighted: Floats = (weights / nodes).reshape(-1, 1) * values[1:]  # by [level, payoff], for ∫ d(log level)
        self._table = _tabulate(span, float(edges[0]), self.levels, self.weighted, self.at_onset)

    def means(self, shapes: Floats, derivative: int = 0) -> Floats:
        """The mean of each `Payoff`, along a new last axis, at each shape; or that derivative of it in the shape."""
        return np.asarray(self._table(np.minimum(shapes, self.span.max_shape), derivative), dtype=float)


def log_level_density(shapes: Floats, levels: Floats, logs: Floats) -> Floats:
    """The density of the level's logarithm, a row for each shape."""
    exponent = np.multiply.outer(shapes, logs)
    exponent -= levels
    exponent -= special.gammaln(shapes)[:, None]
    np.maximum(exponent, -300.0, out=exponent)  # subnormal numbers are slow
    return np.asarray(np.exp(exponent, out=exponent))


def repair_polynomial(problem: Problem) -> Floats:
    """The coefficients of the repair cost, constant first, for levels in units of the scale."""
    return np.array([term * problem.scale**power for power, term in enumerate(problem.repair)])


def _edges(problem: Problem, span: LevelSpan, cuts: Floats) -> Floats:
    """Panels on which the threshold and every gamma density are smooth. Below the first, nothing differs from 0."""
    min_threshold = problem.threshold.time_at(_NEAR_ZERO) / problem.scale
    min_level = max(min(_NEAR_ZERO * min(span.max_level, 1.0), min_threshold, *cuts[:1]), 1e-250)
    knee = min(span.max_level, 0.5)
    small = np.geomspace(min_level, knee, math.ceil(math.log(knee / min_level, 4)) + 1)
    large = np.arange(math.sqrt(knee), math.sqrt(span.max_level), 0.8) ** 2
    own = panel_edges(problem.threshold, 0.0, span.max_level * problem.scale, _THRESHOLD_TOLERANCE) / problem.scale
    if cuts.size:  # these are closer than any of the others
        small, large = small[small < cuts[0]], large[:0]
    edges = np.unique(np.clip(np.concatenate((small, large, own, cuts, [min_level])), min_level, span.max_level))
    distinct: Floats = edges[np.append(np.diff(edges) > 1e-14 * edges[1:], True)]
    return distinct


def _values(problem: Problem, span: LevelSpan, edges: Floats, nodes: Floats) -> Floats:
    """Each `Payoff` in a column: row 0 at level 0, then a row for each node."""
    levels = np.append(0.0, nodes)
    log_hidden = problem.threshold.log_survival(levels * problem.scale)
    hidden, found = np.exp(log_hidden), problem.sensitivity_at(levels * problem.scale)
    coefficients = repair_polynomial(problem)
    repair = polynomial.polyval(levels, coefficients) * hidden
    # Dynkin's formula: the repair at surfacing is the repair now plus its drift for as long as the case stays hidden.
    drift = _drift(coefficients) if problem.overshoot else polynomial.polyder(coefficients)
    gain = np.asarray(polynomial.polyval(nodes, drift), dtype=float) * hidden[1:].reshape(nodes.shape)
    below, total = uniform_part(edges, gain)
    surfacing = repair - np.append(0.0, below)
    if problem.overshoot:
        at_nodes, at_zero = jump_part(edges, gain)
        surfacing += np.append(at_zero, at_nodes)
    # Where no level passes the highest, counting from level 0 keeps the digits of a rare surfacing.
    risk, surfacing = (
        (np.expm1(log_hidden), surfacing - surfacing[0]) if span.bounds_levels else (hidden, surfacing + total)
    )
    size = np.abs(surfacing) + np.abs(repair)
    typical = max(float(size[levels <= max(span.max_shape, 1.0)].max()), 1e-300)
    remainder = (1 - found) * ((1.0 if span.bounds_levels else hidden) + np.minimum(size / typical, 1e6))
    return np.column_stack(
        (hidden, found * hidden, risk, found * risk, remainder, found * repair, surfacing, found * surfacing)
    )


def _drift(coefficients: Floats) -> Floats:
    """The generator of the process on a polynomial: Σ R⁽ʲ⁾/j, since the j-th cumulant is (j − 1)!."""
    drift = np.zeros(coefficients.size)
    for order in range(1, coefficients.size):
        drift[:-order] += polynomial.polyder(coefficients, order) / order
    return drift


def _tabulate(span: LevelSpan, min_level: float, levels: Floats, weighted: Floats, at_zero: Floats) -> PPoly:
    first = -1 / math.log(min_level)
    small = first * 2.0 ** np.arange(math.ceil(-math.log2(first)))
    edges = np.concatenate(([0.0], small, np.arange(1.0, math.sqrt(span.max_shape) + 1, 0.5) ** 2))
    edges = np.append(edges[edges < (1 - 1e-6) * span.max_shape], max(span.max_shape, 1e-20))
    widths = np.diff(edges)[:, None]
    shapes = (edges[:-1, None] + widths * _TABLE_NODES).ravel()
    means = special.gammainc(np.maximum(shapes, 1e-300), min_level)[:, None] * at_zero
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
