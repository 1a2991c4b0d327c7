"""The best intervals of any length.

Tests that coincide, or that fall at the mission's end, are wasted. So the PFD has a ridge at each such kink, and many
shallow basins between them. Within a budget, a multistart random search finds the lowest. For a target, the intervals
are then lengthened until it binds, and what they cost is the next budget. The seed is fixed, so answers repeat.

A policy is held as the frequency of each test above the least that is allowed, in which its cost is linear.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from engine.core import Deadline, Floats
from engine.models.safety.criteria import Criterion, Goal
from engine.models.safety.pfd import OutOfTime
from engine.numerics.constrained_scalar import constrained_minimum

_MAX_PASSES = 8
_MIN_GAIN = 1e-6  # relative, in a pass, for another to follow
_SAMPLES = 500  # for each test, at the start of a pass
_CUTS_IN_A_SAMPLE = 150_000  # frequent tests make shallower basins, which need fewer samples
_MIN_SAMPLES = 12
_SAMPLES_PER_START = 50
_STEPS_TRIED = 5  # from each start in each round, for each test
_FIRST_RADIUS, _LAST_RADIUS = 0.03, 1e-4  # of a step, relative to the frequency
_MAX_ROUNDS = 40
_ROUNDS_PER_HALVING = 2  # of the number of starts
_WITHIN_BUDGET = 1 - 1e-12  # allows for rounding


@dataclass(frozen=True, eq=False)
class ContinuousSearch:
    goal: Goal
    shortest: float
    longest: float
    deadline: Deadline
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def cheapest(self, start: Floats) -> Floats:
        """The intervals of least cost that meet the target. `start` meets it, and the longest intervals do not."""
        weights, best = self.goal.spending.weights, start
        with suppress(OutOfTime):
            best = self._lengthened(1 / start - 1 / self.longest, start)
            for _ in range(_MAX_PASSES):
                spare, cost = 1 / best - 1 / self.longest, weights @ (1 / best)
                best = self._lengthened(self._lowest(self.goal.constraint, spare, float(weights @ spare)), best)
                if weights @ (1 / best) > cost * (1 - _MIN_GAIN) or self.deadline.expired:
                    break
        return best

    def safest(self) -> Floats:
        """The intervals of lowest PFD within the budget that is the target. The longest intervals are within it."""
        weights = self.goal.spending.weights
        budget = self.goal.limit * _WITHIN_BUDGET - weights.sum() / self.longest
        spare = np.zeros(weights.size)
        if budget > 0:
            spare = self._spending(np.sqrt(self.goal.influence / weights)[None], budget)[0]
            with suppress(OutOfTime):
                for _ in range(2):
                    spare = self._lowest(self.goal.objective, spare, budget)
        return self._intervals(spare)

    def _intervals(self, spare: Floats) -> Floats:
        return np.where(spare > 0, (1 / (spare + 1 / self.longest)).clip(self.shortest, self.longest), self.longest)

    def _spending(self, spare: Floats, budgets: Floats | float) -> Floats:
        """Each row, scaled to spend its budget."""
        spent = spare @ self.goal.spending.weights
        return np.minimum(spare * (budgets / np.where(spent > 0, spent, np.inf))[:, None], 1 / self.shortest)

    def _lengthened(self, spare: Floats, fallback: Floats) -> Floats:
        """The intervals when all of `spare` shrinks until the target binds; `fallback`, if that is better."""
        goal = self.goal

        def measure(share: float) -> tuple[float, float]:
            value = float(goal.constraint.at(self._intervals(share * spare)[None])[0])
            return share, value - goal.limit + 1e-11 * abs(goal.limit)

        shares = np.array([0.0, 0.5, 0.9, 0.99, 1.0])
        found = self._intervals(constrained_minimum(measure, shares, self.deadline).x * spare)
        costs = goal.spending.at(np.array([found, fallback]))
        return found if costs[0] < costs[1] and goal.is_met(found) else fallback

    def _lowest(self, criterion: Criterion, spare: Floats, budget: float) -> Floats:
        """The policy of lowest value within the budget, starting from `spare` and from samples."""
        generator, least = self.generator, 1 / self.longest
        cuts = self.goal.problem.mission * (spare + least).sum() + 1
        count = int(np.clip(_CUTS_IN_A_SAMPLE / cuts, _MIN_SAMPLES, _SAMPLES * spare.size))
        points = self._samples(spare, budget, count)
        values = criterion.at(self._intervals(points))
        order = np.argsort(values, kind="stable")[: 1 + count // _SAMPLES_PER_START]
        points, values, radii = points[order], values[order], np.full(order.size, _FIRST_RADIUS)
        tries = min(_STEPS_TRIED * spare.size, count // 2)
        for turn in range(1, _MAX_ROUNDS):
            if radii[values.argmin()] < _LAST_RADIUS or self.deadline.expired:
                break
            steps = radii[:, None, None] * generator.standard_normal((radii.size, tries, spare.size))
            tried = ((points[:, None] + least) * np.exp(steps) - least).clip(0).reshape(-1, spare.size)
            spent = tried @ self.goal.spending.weights
            may_save = generator.random(spent.size) < 0.3
            tried = self._spending(tried, np.where(may_save, spent.clip(max=budget), budget))
            found = criterion.at(self._intervals(tried)).reshape(radii.size, tries)
            best = tried.reshape(steps.shape)[np.arange(radii.size), found.argmin(axis=1)]
            gains = found.min(axis=1) < values - 1e-10 * np.abs(values)
            points[gains], values[gains] = best[gains], found.min(axis=1)[gains]
            radii *= np.where(gains, 0.9, 0.4)
            if turn % _ROUNDS_PER_HALVING == 0:
                kept = np.argsort(values, kind="stable")[: (values.size + 1) // 2]
                points, values, radii = points[kept], values[kept], radii[kept]
        lowest: Floats = points[values.argmin()]
        return lowest

    def _samples(self, spare: Floats, budget: float, count: int) -> Floats:
        """`spare`, policies around it, and others anywhere. Some leave a test out, and some leave budget unspent."""
        generator, shape, least = self.generator, (count, spare.size), 1 / self.longest
        spreads = generator.choice([0.05, 0.15, 0.5], (count, 1))
        near = ((spare + least) * np.exp(spreads * generator.standard_normal(shape)) - least).clip(0)
        shares = generator.exponential(size=shape) ** 2 * (generator.random(shape) < 0.8)
        anywhere = shares / self.goal.spending.weights
        directions = np.where(generator.random((count, 1)) < 0.3, anywhere, near)
        unspent = generator.exponential(0.1, count) * (generator.random(count) < 0.3)
        return np.vstack((spare, self._spending(directions, budget * np.exp(-unspent))))
