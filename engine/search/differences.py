"""The gradient and a Hessian for an objective that does not supply its own."""

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.objective import Derivatives
from engine.search.state import SearchState


def local_scales(state: SearchState, times: Floats) -> Floats:
    """For each time, a length over which it can move before much changes."""
    window = state.window
    edges = np.concatenate(([window.start], times, [window.end]))
    gaps = edges[1:] - edges[:-1]
    nearest: Floats = np.minimum(gaps[1:], gaps[:-1])
    if nearest.min() > tuning.COINCIDENT_GAP * (window.end - window.start):
        return nearest
    return nearest.clip(tuning.COINCIDENT_SCALE * float(np.median(gaps[gaps > 0])))


def finite_differences(state: SearchState, times: Floats, value: float | None = None) -> Derivatives:
    """The value and gradient: central differences, or one-sided ones for times too close to move both ways."""
    width = local_scales(state, times) * float(np.clip(state.objective.noise ** (1 / 3), *tuning.DIFFERENCE_WIDTHS))
    rightmost = np.minimum(np.append(times[1:], state.window.end), _next_kink(state.objective.kinks, times, True))
    leftmost = np.maximum(np.append(state.window.start, times[:-1]), _next_kink(state.objective.kinks, times, False))
    central = (times - width > leftmost) & (times + width < rightmost)
    labels = np.cumsum(np.append(True, np.diff(times) > 2 * np.maximum(width[1:], width[:-1])))
    central &= np.bincount(labels)[labels] == 1
    shifts = np.diag(width)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[~central])]
    for members in groups:
        length, last = width[members].min() * tuning.ONE_SIDED_WIDTH, members[-1]
        rightward = times[last] + length < rightmost[last]
        pattern = np.tri(members.size)
        shifts[np.ix_(members, members)] = length * (pattern.T if rightward else -pattern)
    rows = np.concatenate((times + shifts, times - shifts[central])).clip(state.window.start, state.window.end)
    value = state.evaluate(times).value if value is None else value
    found = state.values(rows)
    rises = found[: times.size] - value
    rises[central] = (found[: times.size][central] - found[times.size :]) / 2
    gradient = rises / width
    for members in groups:
        gradient[members] = np.linalg.solve(shifts[np.ix_(members, members)], rises[members])
    return Derivatives(value, gradient)


def _next_kink(kinks: Floats, times: Floats, rightward: bool) -> Floats:
    """A time on a kink belongs to the interval on its right."""
    padded = np.concatenate(([-np.inf], kinks, [np.inf]))
    return padded[np.searchsorted(kinks, times, side="right") + rightward]


def initial_hessian(state: SearchState, times: Floats, derivatives: Derivatives) -> Floats:
    """A Hessian to begin from: second differences of the pair costs, wide enough to ignore their noise."""
    window, count = state.window, times.size
    scales = local_scales(state, times)
    diagonal = np.diag(
        np.abs(derivatives.gradient) / scales + tuning.MIN_CURVATURE * abs(derivatives.value) / count / scales**2
    )
    if count > state.objective.table_size:
        return diagonal
    edges = np.concatenate(([window.start], times, [window.end]))
    for _ in range(2 if np.diff(edges).min() < 0.5 * scales.min() else 0):
        edges = edges + tuning.CURVATURE_SPREADING * (np.linspace(window.start, window.end, edges.size) - edges)
    width = tuning.CURVATURE_WIDTH * np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1])
    around = (edges[1:-1, None] + width[:, None] * np.array([-1.0, 0.0, 1.0])).ravel()
    costs = state.objective.pair_costs(np.concatenate(([window.start], around, [window.end])))
    apart = np.arange(count) - np.arange(count)[:, None]
    weights = np.where(apart > 0, costs.miss ** np.maximum(apart - 1, 0), 0.0)
    pair = np.triu(costs.pair)[1:-1, 1:-1].reshape(count, 3, count, 3) * weights[:, None, :, None]
    alone = costs.single[1:-1].reshape(count, 3) + pair[:, :, :, 1].sum(axis=2) + pair[:, 1].sum(axis=0)
    if window.pinned:
        alone += costs.pair[1:-1, -1].reshape(count, 3) * costs.miss ** np.arange(count)[::-1, None]
    mixed = (pair[:, 2, :, 2] - pair[:, 2, :, 0] - pair[:, 0, :, 2] + pair[:, 0, :, 0]) / 4
    hessian = mixed + mixed.T + np.diag(alone @ np.array([1.0, -2.0, 1.0]))
    hessian = np.nan_to_num(hessian / width / width[:, None]) + tuning.MIN_CURVATURE * diagonal
    scale = np.sqrt(np.abs(hessian).sum(axis=1) + 1e-300)
    eigenvalues, axes = np.linalg.eigh(hessian / scale / scale[:, None])
    eigenvalues = np.maximum(np.abs(eigenvalues), tuning.MIN_EIGENVALUE / count**2)
    positive: Floats = (axes * eigenvalues) @ axes.T * scale * scale[:, None]
    return positive


def bfgs_update(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """The Hessian after `move` made this `change` to the gradient. Powell's damping keeps it positive definite."""
    expected = hessian @ move
    predicted, observed = float(move @ expected), float(move @ change)
    if not predicted > 0 or not np.isfinite(observed):
        return hessian
    if observed < tuning.POWELL_DAMPING * predicted:
        share = (1 - tuning.POWELL_DAMPING) * predicted / (predicted - observed)
        change, observed = share * change + (1 - share) * expected, tuning.POWELL_DAMPING * predicted
    return hessian - np.outer(expected, expected / predicted) + np.outer(change, change / observed)
