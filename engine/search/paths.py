"""Shortest paths through a grid of candidate times, which see every basin at once.

With a perfect test the cost of a path is a sum over its legs, and one pass is exact. With misses, an inspection also
interacts with earlier ones, by weights that fall geometrically. Each node then keeps the one best way of reaching it,
judged as part of a whole schedule: the way onward is a plain guess in the first pass, and the best known from the pass
in the other direction after that.
"""

from dataclasses import dataclass

import numpy as np

from engine.core import Floats, Ints
from engine.core.misses import memory
from engine.search import tuning
from engine.search.objective import PairCosts
from engine.search.state import SearchState


@dataclass(frozen=True)
class _Network:
    """Node 0 is the source and the last node the sink, which is also the pinned inspection if there is one."""

    single: Floats
    pair: Floats
    barrier: Floats  # 0 for a leg that is allowed, infinite for one that is not
    miss: float

    def reversed(self) -> "_Network":
        pair, barrier = (np.ascontiguousarray(each[::-1, ::-1].T) for each in (self.pair, self.barrier))
        return _Network(self.single[::-1], pair, barrier, self.miss)


def shortest_path(
    state: SearchState, grid: Floats, costs: PairCosts, count: int | None, passes: int, usable: Ints | None = None
) -> Floats | None:
    """The best times on the grid, or None if none meet the limits. `passes` is odd.

    Given `usable` nodes, each serves once at most and the limits are exact. Otherwise the path is only a seed, and may
    break a limit by half a cell.
    """
    nodes = np.arange(grid.size - state.window.pinned) if usable is None else usable
    slack = 100 * state.limits.slack + (np.gradient(grid)[nodes] / 2 if usable is None else np.zeros(nodes.size))
    network = _network(state, grid, costs, nodes, slack, usable is None and count is not None)
    size, path, onwards = network.single.size, None, None
    for index in range(passes if costs.miss > 0 else 1):
        directed = network.reversed() if index % 2 else network
        if count is None:
            onward = onwards[0] if onwards else _guess(size, costs.miss, tuning.GUESSED_STRIDE, size)
            path, weights = _any_count(directed, onward)
        else:
            path, weights = _fixed_count(directed, count, onwards, keeps_weights=index < passes - 1)
        if path is None:
            return None
        onwards = [np.ascontiguousarray(each[::-1, ::-1]) for each in reversed(weights)]
    return grid[nodes[np.array(path, dtype=np.intp) - 1]]


def _network(state: SearchState, grid: Floats, costs: PairCosts, nodes: Ints, slack: Floats, loops: bool) -> _Network:
    limits, times, size = state.limits, grid[nodes], nodes.size + 2
    single, pair, allowed = np.zeros(size), np.zeros((size, size)), np.zeros((size, size), dtype=bool)
    onward = np.arange(nodes.size) >= np.arange(not loops, nodes.size + (not loops))[:, None]
    single[1:-1] = costs.single[nodes]
    pair[1:-1, 1:-1] = np.where(nodes >= nodes[:, None], costs.pair[nodes][:, nodes], 0.0)
    if state.window.pinned:
        pair[1:-1, -1] = costs.pair[nodes, -1]
    gaps, leeway = times - times[:, None], (slack + slack[:, None]) / 2
    allowed[1:-1, 1:-1] = onward & (gaps >= limits.min_gap - leeway) & (gaps <= limits.max_gap + 2 * leeway)
    allowed[0, 1:-1] = (times >= limits.first_low - slack) & (times <= limits.first_high + slack)
    allowed[1:-1, -1] = (times >= limits.last_low - slack) & (times <= limits.last_high + slack)
    allowed[0, -1] = limits.may_be_empty
    return _Network(single, pair, np.where(allowed, 0.0, np.inf), costs.miss)


def _guess(size: int, miss: float, stride: int, max_count: int) -> Floats:
    """Row k weighs the way onward from node k: up to `max_count` inspections, one on every `stride`th node."""
    weights = np.zeros((size, size))
    for index in reversed(range(memory(miss, min(max_count, size // stride + 1) + 1))):
        ahead = min(index * stride, size) if index < max_count else size
        weights.reshape(-1)[ahead : (size - ahead) * size : size + 1] = miss**index
        weights[max(size - 1 - ahead, 0) :, -1] = miss**index
    return weights


def _any_count(network: _Network, onward: Floats) -> tuple[list[int] | None, list[Floats]]:
    size, miss = network.single.size, network.miss
    cost, came_from = np.zeros(size), [0] * size
    interactions, weights = network.pair.copy(), np.eye(size)
    # interactions[i, k] is what the best path to node i adds to a later node k; weights[i] weighs that path's nodes.
    barriers = network.barrier.T.copy()
    for node in range(1, size):
        scores = cost[:node] + barriers[node, :node]
        scores += interactions[:node, node:] @ onward[node, node:] if miss else interactions[:node, node]
        came_from[node] = best = int(scores.argmin())
        cost[node] = cost[best] + barriers[node, best] + interactions[best, node] + network.single[node]
        if miss:
            interactions[node] += miss * interactions[best]
            weights[node] += miss * weights[best]
    path = [came_from[-1]]
    while path[-1]:
        path.append(came_from[path[-1]])
    return (path[-2::-1] if cost[-1] < np.inf else None), [weights]


def _fixed_count(
    network: _Network, count: int, onwards: list[Floats] | None, keeps_weights: bool
) -> tuple[list[int] | None, list[Floats]]:
    size, miss = network.single.size, network.miss
    nodes, identity = np.arange(size), np.eye(size)
    cost, interactions, weights = network.single + network.barrier[0], network.pair, [identity]
    barrier = network.barrier.T.copy()  # a row for each destination
    closing, barrier[-1], cost[-1] = barrier[-1].copy(), np.inf, np.inf
    stride, depth = max(size // (count + 1), 1), min(memory(miss, count), tuning.GUESSED_INSPECTIONS)
    onward, choices = _guess(size, miss, stride, count), []
    for layer in range(1, count):
        if onwards:
            onward = onwards[layer]
        elif count - layer <= depth:
            onward = _guess(size, miss, stride, count - layer)
        best = ((onward @ interactions.T if miss else interactions.T) + barrier + cost).argmin(axis=1)
        cost = cost[best] + barrier[nodes, best] + interactions[best, nodes] + network.single
        choices.append(best)
        if miss:
            interactions = network.pair + miss * interactions[best]
            if keeps_weights:
                weights.append(identity + miss * weights[-1][best])
    totals = cost + closing + interactions[:, -1]
    path = [int(totals.argmin())]
    for best in reversed(choices):
        path.append(int(best[path[-1]]))
    return (path[::-1] if totals.min() < np.inf else None), weights
