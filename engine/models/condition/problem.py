"""The problem, its policies and its metrics."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    transitions: Floats
    inspection: Floats  # by grade found
    downtime: Floats  # totals for 0, 1, … whole periods down: one for each interval allowed
    repair: Floats  # [grade found, working grade restored], infinite where impossible
    deferred_repair: bool = False

    @property
    def failed(self) -> int:
        return len(self.transitions) - 1

    @property
    def max_interval(self) -> int:
        return len(self.downtime)

    @property
    def states(self) -> int:
        """State `failed + m` is a failure m periods old; the age matters only where repair may wait."""
        return self.failed + (self.max_interval if self.deferred_repair else 1)


@dataclass(frozen=True)
class Decision:
    state: int
    restore_to: int  # the failed grade lets a failure wait
    next_inspection: int
    probability: float = 1.0
    down_for: int | None = None  # narrows a decision for the failed grade to failures of this age


@dataclass(frozen=True)
class Policy:
    decisions: tuple[Decision, ...]


@dataclass(frozen=True)
class Metrics:
    cost_rate: float
    mean_interval: float
    inspection_cost_rate: float
    repair_cost_rate: float
    downtime_cost_rate: float
    failure_rate: float


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """A policy as arrays, in order of state, with the age of a failure folded into its state."""

    state: Ints
    restore: Ints
    interval: Ints
    probability: Floats

    @classmethod
    def deterministic(cls, restore: Ints, interval: Ints) -> "DecisionRule":
        """The policy with exactly one decision in each state."""
        return cls(np.arange(len(restore)), restore, interval, np.ones(len(restore)))

    @classmethod
    def of(cls, problem: Problem, policy: Policy) -> "DecisionRule":
        """The decisions of a policy that can be drawn, with their probabilities normalised in each state."""
        listed: dict[tuple[int, int | None], list[int]] = defaultdict(list)
        for index, decision in enumerate(policy.decisions):
            if decision.probability > 0:
                listed[decision.state, decision.down_for].append(index)
        by_state = [listed[grade, None] for grade in range(problem.failed)] + [
            listed[problem.failed, age] or listed[problem.failed, None]
            for age in range(problem.states - problem.failed)
        ]
        state = np.repeat(np.arange(problem.states), [len(indices) for indices in by_state])
        picked = np.array([index for indices in by_state for index in indices], dtype=np.intp)
        restore = np.array([decision.restore_to for decision in policy.decisions])[picked]
        interval = np.array([decision.next_inspection for decision in policy.decisions])[picked]
        probability = np.array([decision.probability for decision in policy.decisions])[picked]
        return cls(state, restore, interval, probability / np.bincount(state, probability)[state])

    def to_policy(self, problem: Problem) -> Policy:
        """The policy as a list. The oldest failure sets the rule for failures; other ages are listed if they differ."""
        by_state: list[list[Decision]] = [[] for _ in range(problem.states)]
        columns = (self.state.tolist(), self.restore.tolist(), self.interval.tolist(), self.probability.tolist())
        for state, restore, interval, probability in zip(*columns, strict=True):
            by_state[state].append(Decision(min(state, problem.failed), restore, interval, probability))
        usual = by_state[-1]
        listed = [decision for decisions in by_state[: problem.failed] for decision in decisions] + usual
        for age, decisions in enumerate(by_state[problem.failed :]):
            if decisions != usual:
                listed += [replace(decision, down_for=age) for decision in decisions]
        return Policy(tuple(listed))
