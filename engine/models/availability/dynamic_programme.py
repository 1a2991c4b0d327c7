"""The cyclic dynamic programme: every inspection chooses at once among grid points in a window ahead of it."""

from itertools import pairwise

import numpy as np

from engine.core import Floats, Ints
from engine.models.availability.reduction import ReducedProblem, phases_of

_MIN_STARTS = 8  # a cycle has no beginning, so the programme is solved for several times of one inspection
_MAX_ADDITIONS = 4e6  # the work to spend on more starts than that
_BLOCK = 1_000_000  # sums held in memory at once
_MAX_CANDIDATES = 4  # more than one, since refining may change which is best


def best_on_grid(
    reduced: ReducedProblem, phases: Floats, width: int, points: int, rng: np.random.Generator
) -> list[Floats]:
    """The phases of the best few local maxima on a grid of about `points` in each window of `width` phases ahead."""
    low, windows = reduced.times(phases), _windows(reduced, phases, width, points, rng)
    sizes = np.array([len(window) for window in windows])
    first = int((sizes + rng.random(reduced.count)).argmin())
    windows[first] = _thinned(reduced, windows[first], _MAX_ADDITIONS / (sizes[2:] ** 2 + 1.0).sum().clip(1))
    sizes[first] = len(windows[first])

    # A window ends before the next begins at c, so the uptime from a to b is U(a, c) + S(a, c)·U(c, b).
    grid, cuts = np.concatenate(windows), np.cumsum(sizes)[:-1]
    shocks, uptime = reduced.shocks_and_uptime(grid, np.repeat(low[1:], sizes))
    before, survives = np.split(uptime, cuts), np.split(np.exp(-shocks), cuts)
    after = np.split(reduced.shocks_and_uptime(np.repeat(low[:-1], sizes), grid)[1], cuts)

    order = np.roll(np.arange(reduced.count), -first).tolist()
    starts, last = np.arange(sizes[first]), order[-1]
    origins = []
    if reduced.count == 1:
        total, ends = before[first] + survives[first] * after[first], starts
    else:
        value = before[first][:, None] + survives[first][:, None] * after[order[1]]
        for here, there in pairwise(order[1:]):
            value, origin = _advance(value, before[here] + survives[here] * after[there][:, None])
            origins.append(origin)
        value = value + before[last] + survives[last] * after[first][:, None]
        total, ends = value.max(axis=1), value.argmax(axis=1)

    padded = np.concatenate(([-np.inf], total, [-np.inf]))
    peaks = np.flatnonzero((total > padded[:-2]) & (total >= padded[2:]))
    peaks = peaks[np.argsort(-total[peaks])[:_MAX_CANDIDATES]]
    picks = [ends[peaks]]
    for origin in reversed(origins):
        picks.append(origin[peaks, picks[-1]])
    times = [windows[here][pick] for here, pick in zip(reversed(order), [*picks, peaks], strict=False)]
    return [phases_of(schedule) for schedule in np.transpose(times)]


def _advance(value: Floats, gain: Floats) -> tuple[Floats, Ints]:
    """From value[start, a] and gain[b, a], the best value[start, b] and the a that gives it."""
    step = max(_BLOCK // gain.size, 1)
    origin = np.concatenate([(value[at : at + step, None] + gain).argmax(axis=2) for at in range(0, len(value), step)])
    return value[np.arange(len(value))[:, None], origin] + gain[np.arange(len(gain)), origin], origin


def _windows(
    reduced: ReducedProblem, phases: Floats, width: int, points: int, rng: np.random.Generator
) -> list[Floats]:
    """Each window's ends, drops and points: half spaced evenly in time, and half by piece, to sample narrow pieces."""
    low, high = reduced.times(phases)[:-1], reduced.times(phases, width)[:-1]
    offset, edges = np.floor(low), np.append(reduced.knots, reduced.edges + 1)
    near, far = low - offset, high - offset
    ranks = np.arange(len(edges))
    near_rank, far_rank = np.interp(near, edges, ranks), np.interp(far, edges, ranks)
    shares = (np.arange(points) + rng.random()) / points
    ramps = _ramps(reduced, phases)[np.arange(reduced.count) * reduced.periods % reduced.count]
    by_time = near[:, None] + (far - near)[:, None] * np.column_stack((np.tile(shares[::2], (reduced.count, 1)), ramps))
    by_piece = np.interp(near_rank[:, None] + (far_rank - near_rank)[:, None] * shares[1::2], ranks, edges)
    spaced = np.clip(np.column_stack((near, far, by_time, by_piece)), near[:, None], far[:, None])
    windows = []
    begins, ends = np.searchsorted(reduced.unrolled_drops, (near, far))
    for row, begin, end, whole in zip(spaced, begins, ends, offset, strict=True):
        drops = reduced.unrolled_drops[begin:end]
        if width > 1 and len(drops) > points:  # wide windows overlap, and would each hold nearly all drops
            drops = rng.choice(drops, points, replace=False)
        windows.append(np.unique(np.concatenate((row, drops)) + whole))
    return windows


def _ramps(reduced: ReducedProblem, phases: Floats) -> Floats:
    """For each phase, the shares of its window by which it moves when its piece loses or gains one inspection.

    An even grid would round such a move, which in a piece that holds many inspections costs more than the move gains.
    """
    index = np.arange(reduced.count)
    bounds = np.searchsorted(phases, reduced.edges)
    piece = np.searchsorted(bounds, index, side="right") - 1
    into, held = index - bounds[piece], np.diff(bounds)[piece]
    return np.column_stack((into / np.maximum(held - 1, 1), 1 - (into + 1) / (held + 1)))


def _thinned(reduced: ReducedProblem, window: Floats, max_points: float) -> Floats:
    """About `max_points` of the window's points, plus both ends and the drops."""
    keep = np.isin(window % 1.0, reduced.drops)
    keep[:: int(len(window) / max(max_points, _MIN_STARTS)) or 1] = keep[-1] = True
    return window[keep]
