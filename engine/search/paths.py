"""Shortest paths through a grid of candidate times, which see every basin at once.

With a perfect test the cost of a path is a sum over its legs, and one pass is exact. With misses, an inspection also
interacts with earlier ones, by weights that fall geometrically. Each node then keeps the one best way of reaching it,
judged as part of a whole schedule: the way onward is a plain guess in the first pass, and the best known from the pass
in the other direction after that.
"""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.misses import memory
from engine.search.objective import PairCosts
from engine.search.state import Task

_REPEATS_AT_A_CLIFF = 4


@dataclass(frozen=True)
class _Network:
    """Node 0 is the outset and the last node the finish, which is also the pinned inspection if there is one."""

    single: Floats
    pair: Floats
    barrier: Floats  # 0 for a leg that is allowed, infinite for one that is not
    miss: float

    def reversed(self) -> "_Network":
        pair, barrier = (np.ascontiguousarray(each[::-1, ::-1].T) for each in (self.pair, self.barrier))
        return _Network(self.single[::-1], pair, barrier, self.miss)


def shortest_path(
    task: Task, grid: Floats, costs: PairCosts, count: int | None, passes: int, usable: Ints | None = None
) -> Floats | None:
    """The best times on the grid, or None if none meet the limits. `passes` is odd.

    Given `usable` nodes, each serves once at most and the limits are exact. Otherwise the path is only a seed, and may
    break a limit by half a cell.
    """
    nodes = np.arange(grid.size - task.window.pinned) if usable is None else usable
    may_repeat = usable is None and costs.miss > 0 and task.chain.min_gap == 0
    if may_repeat and count is None and task.objective.left_discontinuities.size:
        nodes = np.repeat(
            nodes, np.where(np.isin(grid[nodes], task.objective.left_discontinuities), _REPEATS_AT_A_CLIFF, 1)
        )
    slack = 100 * task.chain.slack + (np.gradient(grid)[nodes] / 2 if usable is None else np.zeros(nodes.size))
    network = _network(task, grid, costs, nodes, slack, usable is None and count is not None)
    size, path, guides = network.single.size, None, None
    for turn in range(passes if costs.miss > 0 else 1):
        heading = network.reversed() if turn % 2 else network
        if count is None:
            path, ways = _any_count(heading, guides[0] if guides else _guess(size, costs.miss, 3, size))
        else:
            path, ways = _fixed_count(heading, count, guides, remember=turn < passes - 1)
        if path is None:
            return None
        guides = [np.ascontiguousarray(way[::-1, ::-1]) for way in reversed(ways)]
    return grid[nodes[np.array(path, dtype=np.intp) - 1]]


def _network(task: Task, grid: Floats, costs: PairCosts, nodes: Ints, slack: Floats, loops: bool) -> _Network:
    chain, times, size = task.chain, grid[nodes], nodes.size + 2
    single, pair, allowed = np.zeros(size), np.zeros((size, size)), np.zeros((size, size), dtype=bool)
    onward = np.arange(nodes.size) >= np.arange(not loops, nodes.size + (not loops))[:, None]
    single[1:-1] = costs.single[nodes]
    pair[1:-1, 1:-1] = np.where(nodes >= nodes[:, None], costs.pair[nodes][:, nodes], 0.0)
    if task.window.pinned:
        pair[1:-1, -1] = costs.pair[nodes, -1]
    gaps, leeway = times - times[:, None], (slack + slack[:, None]) / 2
    allowed[1:-1, 1:-1] = onward & (gaps >= chain.min_gap - leeway) & (gaps <= chain.max_gap + 2 * leeway)
    allowed[0, 1:-1] = (times >= chain.first_low - slack) & (times <= chain.first_high + slack)
    allowed[1:-1, -1] = (times >= chain.last_low - slack) & (times <= chain.last_high + slack)
    allowed[0, -1] = chain.may_be_empty
    return _Network(single, pair, np.where(allowed, 0.0, np.inf), costs.miss)


def _guess(size: int, miss: float, stride: int, most: int) -> Floats:
    """Row k weighs the way onward from node k: `most` inspections at most, one on every `stride`th node."""
    weights = np.zeros((size, size))
    for turn in reversed(range(memory(miss, min(most, size // stride + 1) + 1))):
        ahead = min(turn * stride, size) if turn < most else size
        weights.reshape(-1)[ahead : (size - ahead) * size : size + 1] = miss**turn
        weights[max(size - 1 - ahead, 0) :, -1] = miss**turn
    return weights


def _any_count(network: _Network, guide: Floats) -> tuple[list[int] | None, list[Floats]]:
    size, miss = network.single.size, network.miss
    cost, came_from = np.zeros(size), [0] * size
    felt, ways = network.pair.copy(), np.eye(size)  # what the best way to each node adds to a later one; its weights
    barriers = network.barrier.T.copy()
    for node in range(1, size):
        scores = cost[:node] + barriers[node, :node]
        scores += felt[:node, node:] @ guide[node, node:] if miss else felt[:node, node]
        came_from[node] = best = int(scores.argmin())
        cost[node] = cost[best] + barriers[node, best] + felt[best, node] + network.single[node]
        if miss:
            felt[node] += miss * felt[best]
            ways[node] += miss * ways[best]
    path = [came_from[-1]]
    while path[-1]:
        path.append(came_from[path[-1]])
    return (path[-2::-1] if cost[-1] < np.inf else None), [ways]


def _fixed_count(
    network: _Network, count: int, guides: list[Floats] | None, remember: bool
) -> tuple[list[int] | None, list[Floats]]:
    size, miss = network.single.size, network.miss
    everyone, identity = np.arange(size), np.eye(size)
    cost, felt, ways = network.single + network.barrier[0], network.pair, [identity]
    barrier = network.barrier.T.copy()  # a row for each destination
    closing, barrier[-1], cost[-1] = barrier[-1].copy(), np.inf, np.inf
    stride, depth = max(size // (count + 1), 1), min(memory(miss, count), 6)
    guide, choices = _guess(size, miss, stride, count), []
    for layer in range(1, count):
        if guides:
            guide = guides[layer]
        elif count - layer <= depth:
            guide = _guess(size, miss, stride, count - layer)
        best = ((guide @ felt.T if miss else felt.T) + barrier + cost).argmin(axis=1)
        cost = cost[best] + barrier[everyone, best] + felt[best, everyone] + network.single
        choices.append(best)
        if miss:
            felt = network.pair + miss * felt[best]
            if remember:
                ways.append(identity + miss * ways[-1][best])
    totals = cost + closing + felt[:, -1]
    path = [int(totals.argmin())]
    for best in reversed(choices):
        path.append(int(best[path[-1]]))
    return (path[::-1] if totals.min() < np.inf else None), ways
