"""The log-likelihood of a panel, with its gradient and the outer product of its scores.

The coordinates are the log-rates at covariates of 0, then for each covariate the log hazard ratio of each move, then
the log-odds of each misreading against a right reading.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from engine.core import Flags, Floats
from engine.fit.multistate.exponentials import derivatives, exponentials
from engine.fit.multistate.forward_backward import LOG_ZERO, forward_backward
from engine.fit.multistate.panel import Panel, Structure
from engine.numerics.trust_region import Scored

# Times are in typical gaps, so no reading could tell a faster move from an instant one. Covariates can take a rate
# beyond any bound on a coordinate, so the square of the excess is a penalty. Far beyond it, squaring would lose digits.
LOG_FASTEST, _MAX_EXCESS = 11.0, 6.0
_SMALLEST_CHANCE = 1e-280
_LARGE_WORK = 1e8  # about 3 s
_FEWEST_STATES = 3  # an evaluation with fewer is hardly faster
_CHUNK_ENTRIES = 16_000  # of the matrices exponentiated in one call, so that their powers stay in the cache
_MAX_BLOCKS = 8_192  # of scores in the outer product; merging to this many changes a standard error by about 1%
_MIN_BLOCK, _BLOCKS_OF_LONG_HISTORIES = 16, 400  # with misreadings, only the scores of long runs are uncorrelated


class Likelihood:
    def __init__(self, panel: Panel, structure: Structure, is_cut: Flags | None = None) -> None:
        """`is_cut` marks the first readings that are not taken as true, since they begin a piece of a history."""
        self.panel, self.structure = panel, structure
        self._is_hidden = structure.misreadings.size > 0
        ends, self._counts = panel.later, np.ones(panel.later.size)
        if not self._is_hidden:  # gaps are then independent, and equal ones are evaluated once
            keys = np.vstack([panel.seen[ends - 1], panel.seen[ends], panel.gap[ends], panel.covariates[:, ends]])
            _, firsts, counts = np.unique(keys, axis=1, return_index=True, return_counts=True)
            ends, self._counts = ends[firsts], counts.astype(float)
        self._gap, self._seen, self._seen_before = panel.gap[ends], panel.seen[ends], panel.seen[ends - 1]
        self._is_entry = panel.entries(structure.exact)[ends]
        self._design = np.vstack([np.ones(ends.size), panel.covariates[:, ends]])
        self.work = ends.size * max(structure.states, _FEWEST_STATES) ** 3
        """The time of an evaluation is about proportional to this."""
        self.rate_coordinates = len(self._design) * len(structure.moves)
        self.is_large = (self.rate_coordinates + len(structure.misreadings)) * self.work > _LARGE_WORK
        """An evaluation for each coordinate would take too long, and the outer product is as good as the Hessian."""
        self._blocks = self._block_sums()
        possible = np.eye(structure.states, dtype=bool)[:, panel.seen[panel.is_first]]
        if is_cut is not None:
            for state, seen in structure.misreadings:
                possible[state] |= (is_cut & (panel.seen == seen))[panel.is_first]
        self._log_first = np.where(possible, 0.0, LOG_ZERO)
        self.evaluations = 0
        self.underflows = False
        """Whether a reading's chance was too small for floating point, at the last point scored."""

    def reading_chances(self, x: Floats) -> Floats:
        """The chance of each reading in each state, by [state, seen]."""
        odds = np.eye(self.structure.states)
        odds[tuple(self.structure.misreadings.T)] = np.exp(x[self.rate_coordinates :])
        chances: Floats = odds / odds.sum(axis=1, keepdims=True)
        return chances

    def __call__(self, x: Floats) -> Scored:
        """The log-likelihood less the penalty on rates above the fastest."""
        self.evaluations += 1
        if (excess := self.excess(x)).max() > _MAX_EXCESS:
            return Scored.impossible(x)
        at = self.unpenalised(x)
        gradient, information, moves = at.gradient.copy(), at.information.copy(), len(excess)
        for move in np.flatnonzero(excess.any(axis=1)):
            own, design = slice(move, self.rate_coordinates, moves), self._design[:, excess[move] > 0]
            gradient[own] -= self._design @ excess[move]
            information[own, own] += design @ design.T
        return Scored(x, at.value - float((excess**2).sum()) / 2, gradient, information)

    def _log_rates(self, x: Floats) -> Floats:
        """By [move, gap]."""
        logs: Floats = x[: self.rate_coordinates].reshape(len(self._design), -1).T @ self._design
        return logs

    def excess(self, x: Floats) -> Floats:
        """How far each log-rate is above the fastest, by [move, gap]."""
        return np.maximum(self._log_rates(x) - LOG_FASTEST, 0)

    def expected_moves(self, x: Floats) -> Floats:
        """For each move, how often it would happen if every unit were always in the state that it leaves."""
        return np.exp(self._log_rates(x)) @ (self._gap * self._counts)

    def unpenalised(self, x: Floats) -> Scored:
        """The log-likelihood itself, with times in the panel's unit."""
        rates, chances = np.exp(self._log_rates(x)), self.reading_chances(x)
        # A reading's weight in each state: the chance of that reading, or the rate of that entry.
        weights = np.where(self._is_entry, 0.0, chances[:, self._seen])
        origins, targets = self.structure.moves.T
        enters = self._is_entry & (targets[:, None] == self._seen)
        for move in np.flatnonzero(self.structure.exact[targets]):
            weights[origins[move]] += rates[move] * enters[move]
        paths = np.empty((len(chances), len(chances), self._gap.size))
        for part in self._chunks():
            paths[..., part] = exponentials(self._generators(rates, part))
        value, before, after = (self._hidden if self._is_hidden else self._observed)(paths, weights)
        if not value > LOG_ZERO / 2:
            return Scored.impossible(x)
        occupancy, rate_scores = np.empty_like(weights), np.empty_like(rates)
        for part in self._chunks():
            pairs = self._pair_chances(before[:, part], paths[..., part], weights[:, part], after[:, part])
            occupancy[:, part] = pairs.sum(axis=0)
            directions = (pairs / np.maximum(paths[..., part], _SMALLEST_CHANCE)).transpose(1, 0, 2)
            slopes = derivatives(self._generators(rates, part), directions)  # by [to, from]
            arrivals = slopes[targets, origins] * ~self.structure.exact[targets, None]
            rate_scores[:, part] = (arrivals - slopes[origins, origins]) * rates[:, part] * self._gap[part]
        rate_scores += enters * occupancy[origins]
        states, seen = self.structure.misreadings.T
        misread = occupancy[states] * ~self._is_entry * ((seen[:, None] == self._seen) - chances[states, seen, None])
        gradient = np.concatenate([(self._design * self._counts @ rate_scores.T).ravel(), misread.sum(axis=1)])
        blocks = np.hstack([*(self._blocks @ (rate_scores * row).T for row in self._design), self._blocks @ misread.T])
        return Scored(x, value, gradient, blocks.T @ blocks)

    def _chunks(self) -> Iterator[slice]:
        width = max(32, _CHUNK_ENTRIES // self.structure.states**2)
        return (slice(begin, begin + width) for begin in range(0, self._gap.size, width))

    def _generators(self, rates: Floats, part: slice) -> Floats:
        """Q·t for these gaps, less the entries into exact states."""
        size, exposure = self.structure.states, rates[:, part] * self._gap[part]
        generators = np.zeros((size, size, exposure.shape[1]))
        generators[tuple(self.structure.moves.T)] = exposure
        leaving = generators.sum(axis=1)
        generators[:, self.structure.exact] = 0
        generators[np.arange(size), np.arange(size)] = -leaving
        return generators

    def _observed(self, paths: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """The value, and the log-weights of each state at the beginning and the end of each gap."""
        chances = (paths[self._seen_before, :, np.arange(self._gap.size)] * weights.T).sum(axis=1)
        self.underflows = bool(chances.min() < _SMALLEST_CHANCE)
        before = np.where(np.arange(len(paths))[:, None] == self._seen_before, 0.0, LOG_ZERO)
        return float(self._counts @ np.log(np.maximum(chances, _SMALLEST_CHANCE))), before, np.zeros_like(before)

    def _hidden(self, paths: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """The same, with misreadings. A first reading is a link whose rows are equal, so all units make one chain."""
        links = np.empty((len(paths), len(paths), self.panel.seen.size))
        links[..., self.panel.is_first] = self._log_first
        entries = np.flatnonzero(self._is_entry)
        for row, path in zip(links, paths, strict=True):
            chances = path * weights
            densities = chances[:, entries].sum(axis=0)
            chances[:, entries] = 0
            chances[self._seen[entries], entries] = densities
            row[:, self.panel.later] = _log(chances)
        value, before, after = forward_backward(links)
        before, after = before[:, self.panel.later], after[:, self.panel.later]
        after[:, entries] = 0  # the state that was left does not matter to what follows
        return value, before, after

    @staticmethod
    def _pair_chances(before: Floats, paths: Floats, weights: Floats, after: Floats) -> Floats:
        """The chance of each pair of states at the ends of a gap, given all the readings."""
        logs = before[:, None] + _log(paths * weights) + after
        peaks = logs.max(axis=(0, 1))
        logs -= peaks
        pairs = np.exp(np.maximum(logs, -700)) * ((logs > -700) & (peaks > LOG_ZERO / 2))
        chances: Floats = pairs / np.maximum(pairs.sum(axis=(0, 1)), 1)
        return chances

    def _block_sums(self) -> sparse.csc_array:
        """The matrix that sums the gaps' scores into uncorrelated blocks. Random signs let blocks be merged."""
        gaps = np.arange(self._gap.size)
        blocks = gaps
        if self._is_hidden:
            unit_began = np.maximum.accumulate(gaps * self.panel.is_first[self.panel.later - 1])
            length = max(_MIN_BLOCK, gaps.size // _BLOCKS_OF_LONG_HISTORIES)
            blocks = np.cumsum((gaps - unit_began) % length == 0) - 1
        signs = np.random.default_rng(0).choice([-1.0, 1.0], blocks[-1] + 1)
        return sparse.csc_array((signs[blocks] * np.sqrt(self._counts), (blocks % _MAX_BLOCKS, gaps)))


def _log(chances: Floats) -> Floats:
    return np.where(chances > _SMALLEST_CHANCE, np.log(np.maximum(chances, _SMALLEST_CHANCE)), LOG_ZERO)
