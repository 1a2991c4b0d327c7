"""What each decision costs and where it leads, and from that the price of a policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_array

from engine.core.arrays import Floats, Ints
from engine.core.refusal import Refusal
from engine.models.condition.problem import Choices, Metrics, Policy, Problem
from engine.numerics.markov import Chain, reachable

# The columns of a table of amounts.
PERIODS, LOOKS, FAILURES, INSPECTION, REPAIR, DOWNTIME = range(6)
COSTS = slice(INSPECTION, None)

_SLOW_TO_SETTLE = 1e6  # periods


def rounded(interval: float) -> float:
    """So that a mean interval which meets a limit does not come out a last digit above it."""
    return float(f"{interval:.13g}")


class Legs:
    """Tables by [grade restored to, interval − 1] of the stretch from one inspection to the next."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._wear = problem.transitions[:-1, :-1]
        self._squares = [self._wear]
        while 2 ** len(self._squares) <= problem.max_interval:
            self._squares.append(self._squares[-1] @ self._squares[-1])
        fails_next = problem.transitions[:-1, -1]
        self._fails_in = np.column_stack((fails_next, self._if_working(fails_next)[:, :-1]))
        self.failure = self._fails_in.cumsum(axis=1)
        self.inspection = self._if_working(problem.inspection[:-1]) + self.failure * problem.inspection[-1]
        self.downtime = self._if_failed(problem.downtime)

    def ahead(self, values: Floats) -> Floats:
        """The expectation of `values[state]` at the next inspection."""
        working, failed = values[: self.problem.failed], values[self.problem.failed :]
        return self._if_working(working) + (self._if_failed(failed) if len(failed) > 1 else self.failure * failed)

    def _if_working(self, by_grade: Floats) -> Floats:
        table = np.empty((self.problem.max_interval, len(by_grade)))
        for row in table:
            by_grade = np.dot(self._wear, by_grade, out=row)
        return table.T

    def _if_failed(self, by_age: Floats) -> Floats:
        return self._fails_in @ np.triu(toeplitz(by_age))

    def findings(self, restore: Ints, interval: Ints) -> Floats:
        """For each leg, the chance of each state at its end."""
        working = np.eye(self.problem.failed)[restore]
        for bit, square in enumerate(self._squares):
            has_bit = (interval >> bit) & 1 == 1
            working[has_bit] = working[has_bit] @ square
        if not self.problem.deferred_repair:
            return np.column_stack((working, self.failure[restore, interval - 1]))
        period = interval[:, None] - 1 - np.arange(self.problem.max_interval)
        return np.hstack((working, np.where(period >= 0, self._fails_in[restore[:, None], period], 0.0)))

    def follow(self, choices: Choices) -> "Course":
        problem, failed = self.problem, self.problem.failed
        amounts = np.zeros((problem.states, 6))
        runs = choices.restore < failed

        def add(column: int, state: Ints, amount: Floats) -> None:
            amounts[:, column] += np.bincount(state, amount, problem.states)

        add(PERIODS, choices.state, choices.chance * choices.interval)
        add(LOOKS, choices.state, choices.chance)
        state, restore, interval = choices.state[runs], choices.restore[runs], choices.interval[runs]
        chance = choices.chance[runs]
        add(REPAIR, state, chance * problem.repair[np.minimum(state, failed), restore])
        for column, table in ((FAILURES, self.failure), (INSPECTION, self.inspection), (DOWNTIME, self.downtime)):
            add(column, state, chance * table[restore, interval - 1])
        distinct, leg = np.unique(interval * failed + restore, return_inverse=True)
        weights = csr_array((chance, (state, leg)), shape=(problem.states, len(distinct)))
        matrix = np.asarray(weights @ self.findings(distinct % failed, distinct // failed))

        state, chance = choices.state[~runs], choices.chance[~runs]
        later = state + choices.interval[~runs]
        add(DOWNTIME, state, chance * (problem.downtime[later - failed] - problem.downtime[state - failed]))
        np.add.at(matrix, (state, later), chance)
        return Course(matrix, amounts)


@dataclass(frozen=True, eq=False)
class Course:
    """The chain of states found under one policy, and what is spent from each state until the next."""

    matrix: Floats
    amounts: Floats

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.matrix)

    @cached_property
    def rates(self) -> Floats:
        """Amounts per period in each closed class; none in a state that has no decision."""
        totals = self.chain.per_cycle(self.amounts)
        return totals / np.maximum(totals[:, PERIODS, None], 0.5)

    @cached_property
    def metrics(self) -> Metrics:
        rates = self.chain.endings[0] @ self.rates
        mean_interval = rounded(rates[PERIODS] / rates[LOOKS])
        inspection, repair, downtime = rates[COSTS].tolist()
        return Metrics(
            inspection + repair + downtime, mean_interval, inspection, repair, downtime, rates[FAILURES].item()
        )

    def lasting_states(self) -> Ints:
        """Those that a new unit may go on visiting for ever."""
        anchors = self.chain.anchors[self.chain.endings[0] > 0]
        return np.concatenate([reachable(self.matrix, anchor) for anchor in anchors.tolist()])

    def warnings(self) -> tuple[str, ...]:
        found = []
        if np.count_nonzero(self.chain.endings[0]) > 1:
            found.append(
                "A new unit ends up, by chance, in one of several sets of grades that it never leaves. "
                "The metrics, the mean interval among them, are averages over many units."
            )
        settling = self.chain.until_anchor(self.amounts[:, PERIODS])[0]
        if settling > _SLOW_TO_SETTLE and 0 not in self.lasting_states():
            found.append(
                f"The metrics describe the long run, which a new unit takes about {settling:.2g} periods to reach."
            )
        return tuple(found)


def course_of(legs: Legs, policy: Policy) -> Course:
    """Refuses a policy that is silent on a state that a new unit can come to."""
    course = legs.follow(Choices.of(legs.problem, policy))
    if not course.amounts[:, LOOKS].all():
        for state in reachable(course.matrix, 0).tolist():
            if not course.amounts[state, LOOKS]:
                age = state - legs.problem.failed
                which = f"grade {state}" if age <= 0 else f"grade {legs.problem.failed} down for {age} periods"
                raise Refusal("/policy/decisions", f"an inspection can find {which}: add a decision for it")
    return course


def assess(problem: Problem, policy: Policy) -> tuple[Metrics, tuple[str, ...]]:
    """The long-run metrics of a unit that starts new, with any warnings on how to read them."""
    course = course_of(Legs(problem), policy)
    return course.metrics, course.warnings()


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    return course_of(Legs(problem), policy).metrics
