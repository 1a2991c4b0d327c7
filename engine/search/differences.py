"""Slopes and curvature for an objective that does not supply its own."""

import numpy as np

from engine.core.arrays import Floats
from engine.search.objective import Derivatives
from engine.search.state import Task


def neighbourhoods(task: Task, times: Floats) -> Floats:
    """For each time, a length over which it can move before much changes."""
    window = task.window
    edges = np.concatenate(([window.start], times, [window.end]))
    gaps = edges[1:] - edges[:-1]
    nearest: Floats = np.minimum(gaps[1:], gaps[:-1])
    if nearest.min() > 1e-6 * (window.end - window.start):
        return nearest
    return nearest.clip(0.1 * float(np.median(gaps[gaps > 0])))


def by_differences(task: Task, times: Floats, value: float | None = None) -> Derivatives:
    """Central differences where there is room; otherwise a huddle of times is shifted one way, so as to keep order."""
    width = neighbourhoods(task, times) * float(np.clip(task.objective.noise ** (1 / 3), 1e-5, 1e-2))
    rightmost = np.minimum(np.append(times[1:], task.window.end), _next_kink(task.objective.kinks, times, True))
    leftmost = np.maximum(np.append(task.window.start, times[:-1]), _next_kink(task.objective.kinks, times, False))
    central = (times - width > leftmost) & (times + width < rightmost)
    huddle = np.cumsum(np.append(True, np.diff(times) > 2 * np.maximum(width[1:], width[:-1])))
    central &= np.bincount(huddle)[huddle] == 1
    shifts = np.diag(width)
    groups = [np.flatnonzero(huddle == group) for group in np.unique(huddle[~central])]
    for members in groups:
        length, last = width[members].min() / 8, members[-1]
        rightward = times[last] + length < rightmost[last]
        pattern = np.tri(members.size)
        shifts[np.ix_(members, members)] = length * (pattern.T if rightward else -pattern)
    rows = np.concatenate((times + shifts, times - shifts[central])).clip(task.window.start, task.window.end)
    value = task.priced(times).value if value is None else value
    found = task.values(rows)
    rises = found[: times.size] - value
    rises[central] = (found[: times.size][central] - found[times.size :]) / 2
    gradient = rises / width
    for members in groups:
        gradient[members] = np.linalg.solve(shifts[np.ix_(members, members)], rises[members])
    return Derivatives(value, gradient)


def _next_kink(kinks: Floats, times: Floats, rightward: bool) -> Floats:
    """A time on a kink belongs to the stretch on its right."""
    padded = np.concatenate(([-np.inf], kinks, [np.inf]))
    return padded[np.searchsorted(kinks, times, side="right") + rightward]


def first_curvature(task: Task, times: Floats, slopes: Derivatives) -> Floats:
    """A Hessian to begin from: second differences of the pair costs, wide enough to ignore their noise."""
    window, count = task.window, times.size
    reach = neighbourhoods(task, times)
    plain = np.diag(np.abs(slopes.gradient) / reach + 1e-3 * abs(slopes.value) / count / reach**2)
    if count > task.objective.table_size:
        return plain
    edges = np.concatenate(([window.start], times, [window.end]))
    for _ in range(2 if np.diff(edges).min() < 0.5 * reach.min() else 0):
        edges = 0.97 * edges + 0.03 * np.linspace(window.start, window.end, edges.size)
    width = 0.3 * np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1])
    around = (edges[1:-1, None] + width[:, None] * np.array([-1.0, 0.0, 1.0])).ravel()
    costs = task.objective.pair_costs(np.concatenate(([window.start], around, [window.end])))
    apart = np.arange(count) - np.arange(count)[:, None]
    weights = np.where(apart > 0, costs.miss ** np.maximum(apart - 1, 0), 0.0)
    pair = np.triu(costs.pair)[1:-1, 1:-1].reshape(count, 3, count, 3) * weights[:, None, :, None]
    alone = costs.single[1:-1].reshape(count, 3) + pair[:, :, :, 1].sum(axis=2) + pair[:, 1].sum(axis=0)
    if window.pinned:
        alone += costs.pair[1:-1, -1].reshape(count, 3) * costs.miss ** np.arange(count)[::-1, None]
    mixed = (pair[:, 2, :, 2] - pair[:, 2, :, 0] - pair[:, 0, :, 2] + pair[:, 0, :, 0]) / 4
    hessian = mixed + mixed.T + np.diag(alone @ np.array([1.0, -2.0, 1.0]))
    hessian = np.nan_to_num(hessian / width / width[:, None]) + 1e-3 * plain
    scale = np.sqrt(np.abs(hessian).sum(axis=1) + 1e-300)
    strengths, axes = np.linalg.eigh(hessian / scale / scale[:, None])
    positive: Floats = (axes * np.maximum(np.abs(strengths), 0.1 / count**2)) @ axes.T * scale * scale[:, None]
    return positive


def updated_curvature(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """BFGS with Powell's damping, which keeps it positive definite."""
    expected = hessian @ move
    bend, seen = float(move @ expected), float(move @ change)
    if not bend > 0 or not np.isfinite(seen):
        return hessian
    if seen < 0.2 * bend:
        share = 0.8 * bend / (bend - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * bend
    return hessian - np.outer(expected, expected / bend) + np.outer(change, change / seen)
