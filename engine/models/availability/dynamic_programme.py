"""The cyclic dynamic programme: every inspection chooses at once among grid points in a window ahead of it."""

from itertools import pairwise

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.models.availability.reduction import Ring, phases_of

_FEWEST_STARTS = 8
_WORK = 4e6  # additions to spend on trying more starts than the fewest
_BLOCK = 1_000_000
_RIVALS = 4


def proposals(ring: Ring, phases: Floats, reach: int, points: int, rng: np.random.Generator) -> list[Floats]:
    """The best schedules on a grid of about `points` in each window, which extends `reach` phases ahead.

    There is one for each of the best few peaks over the choice of first inspection, since polishing may reorder them.
    """
    low, windows = ring.times(phases), _windows(ring, phases, reach, points, rng)
    sizes = np.array([len(window) for window in windows])
    first = int((sizes + rng.random(ring.count)).argmin())
    windows[first] = _thinned(ring, windows[first], _WORK / (sizes[2:] ** 2 + 1.0).sum().clip(1))
    sizes[first] = len(windows[first])

    # A window ends before the next begins at c, so the uptime from a to b is U(a, c) + S(a, c)·U(c, b).
    grid, cuts = np.concatenate(windows), np.cumsum(sizes)[:-1]
    shocks, uptime = ring.season.span(grid, np.repeat(low[1:], sizes))
    before, survives = np.split(uptime, cuts), np.split(np.exp(-shocks), cuts)
    after = np.split(ring.season.span(np.repeat(low[:-1], sizes), grid)[1], cuts)

    order = np.roll(np.arange(ring.count), -first).tolist()
    starts, last = np.arange(sizes[first]), order[-1]
    origins = []
    if ring.count == 1:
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
    peaks = peaks[np.argsort(-total[peaks])[:_RIVALS]]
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


def _windows(ring: Ring, phases: Floats, reach: int, points: int, rng: np.random.Generator) -> list[Floats]:
    """Both ends, the drops, and points spaced half evenly in time and half evenly by piece, which finds narrow ones."""
    low, high = ring.times(phases)[:-1], ring.times(phases, reach)[:-1]
    turn, edges = np.floor(low), np.append(ring.season.knots, ring.season.edges + 1)
    near, far = low - turn, high - turn
    ranks = np.arange(len(edges))
    near_rank, far_rank = np.interp(near, edges, ranks), np.interp(far, edges, ranks)
    shares = (np.arange(points) + rng.random()) / points
    ramps = _ramps(ring, phases)[np.arange(ring.count) * ring.periods % ring.count]
    by_time = near[:, None] + (far - near)[:, None] * np.column_stack((np.tile(shares[::2], (ring.count, 1)), ramps))
    by_piece = np.interp(near_rank[:, None] + (far_rank - near_rank)[:, None] * shares[1::2], ranks, edges)
    spaced = np.clip(np.column_stack((near, far, by_time, by_piece)), near[:, None], far[:, None])
    windows = []
    for row, begin, end, whole in zip(spaced, *np.searchsorted(ring.drops, (near, far)), turn, strict=True):
        drops = ring.drops[begin:end]
        if reach > 1 and len(drops) > points:  # wide windows overlap, and would each hold most of them
            drops = rng.choice(drops, points, replace=False)
        windows.append(np.unique(np.concatenate((row, drops)) + whole))
    return windows


def _ramps(ring: Ring, phases: Floats) -> Floats:
    """For each phase, the shares of its window by which it moves when its piece loses or gains one inspection.

    On an even grid such a move is jagged, which in a piece that holds many inspections costs more than the move gains.
    """
    index = np.arange(ring.count)
    bounds = np.searchsorted(phases, ring.season.edges)
    piece = np.searchsorted(bounds, index, side="right") - 1
    into, held = index - bounds[piece], np.diff(bounds)[piece]
    return np.column_stack((into / np.maximum(held - 1, 1), 1 - (into + 1) / (held + 1)))


def _thinned(ring: Ring, window: Floats, affordable: float) -> Floats:
    """Keeps both ends and the drops."""
    keep = np.isin(window % 1.0, ring.season.drops)
    keep[:: int(len(window) / max(affordable, _FEWEST_STARTS)) or 1] = keep[-1] = True
    return window[keep]
