"""The cost and transitions of each decision, and from those the metrics of a policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_array

from engine.core import Floats, Ints, Refusal
from engine.models.condition.problem import DecisionRule, Metrics, Policy, Problem
from engine.numerics.markov import MarkovChain, reachable

# The columns of a table of amounts.
PERIODS, VISITS, FAILURES, INSPECTION, REPAIR, DOWNTIME = range(6)
COSTS = slice(INSPECTION, None)

_SLOW_TRANSIENT = 1e6  # periods; a new unit that takes longer to reach the long run brings a warning


def rounded(interval: float) -> float:
    """The interval to 13 digits, so that a mean interval which meets a limit is not above it by rounding."""
    return float(f"{interval:.13g}")


class IntervalTables:
    """Tables by [grade restored to, interval − 1] of the expected outcomes from one inspection to the next."""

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

    def expected_next(self, values: Floats) -> Floats:
        """The expectation of `values[state]` at the next inspection, by [grade restored to, interval − 1]."""
        working, failed = values[: self.problem.failed], values[self.problem.failed :]
        return self._if_working(working) + (self._if_failed(failed) if len(failed) > 1 else self.failure * failed)

    def cost_to_go(self, values: Floats) -> Floats:
        """The expected cost of an interval plus `values[state]` at its end, by [grade restored to, interval − 1]."""
        return np.asarray(self.inspection + self.downtime + self.expected_next(values))

    def priced(self, prices: Floats) -> Floats:
        """What an interval's failure, inspection and downtime come to at `prices[column]`, by the same indices."""
        costs = prices[INSPECTION] * self.inspection + prices[DOWNTIME] * self.downtime
        return np.asarray(costs + prices[FAILURES] * self.failure if prices[FAILURES] else costs)

    def _if_working(self, by_grade: Floats) -> Floats:
        table = np.empty((self.problem.max_interval, len(by_grade)))
        for row in table:
            by_grade = np.dot(self._wear, by_grade, out=row)
        return table.T

    def _if_failed(self, by_age: Floats) -> Floats:
        return self._fails_in @ np.triu(toeplitz(by_age))

    def _transition_rows(self, restore: Ints, interval: Ints) -> Floats:
        """A row for each pair of grade and interval, with the probability of each state at its end."""
        working = np.eye(self.problem.failed)[restore]
        for bit, square in enumerate(self._squares):
            has_bit = (interval >> bit) & 1 == 1
            working[has_bit] = working[has_bit] @ square
        if not self.problem.deferred_repair:
            return np.column_stack((working, self.failure[restore, interval - 1]))
        period = interval[:, None] - 1 - np.arange(self.problem.max_interval)
        return np.hstack((working, np.where(period >= 0, self._fails_in[restore[:, None], period], 0.0)))

    def embedded_chain(self, rule: DecisionRule) -> "EmbeddedChain":
        """The Markov chain of the states that inspections find under a policy."""
        problem, failed = self.problem, self.problem.failed
        amounts = np.zeros((problem.states, 6))
        runs = rule.restore < failed

        def add(column: int, state: Ints, amount: Floats) -> None:
            amounts[:, column] += np.bincount(state, amount, problem.states)

        add(PERIODS, rule.state, rule.probability * rule.interval)
        add(VISITS, rule.state, rule.probability)
        state, restore, interval = rule.state[runs], rule.restore[runs], rule.interval[runs]
        probability = rule.probability[runs]
        add(REPAIR, state, probability * problem.repair[np.minimum(state, failed), restore])
        for column, table in ((FAILURES, self.failure), (INSPECTION, self.inspection), (DOWNTIME, self.downtime)):
            add(column, state, probability * table[restore, interval - 1])
        distinct, row = np.unique(interval * failed + restore, return_inverse=True)
        weights = csr_array((probability, (state, row)), shape=(problem.states, len(distinct)))
        matrix = np.asarray(weights @ self._transition_rows(distinct % failed, distinct // failed))

        state, probability = rule.state[~runs], rule.probability[~runs]
        later = state + rule.interval[~runs]
        add(DOWNTIME, state, probability * (problem.downtime[later - failed] - problem.downtime[state - failed]))
        np.add.at(matrix, (state, later), probability)
        return EmbeddedChain(matrix, amounts)


@dataclass(frozen=True, eq=False)
class EmbeddedChain:
    """The Markov chain of states found under one policy, with the mean amounts by [state, column] until the next."""

    matrix: Floats
    amounts: Floats

    @cached_property
    def markov(self) -> MarkovChain:
        return MarkovChain(self.matrix)

    @cached_property
    def rates(self) -> Floats:
        """Amounts per period by [closed class, column]; 0 for a state that has no decision."""
        totals = self.markov.per_cycle(self.amounts)
        return totals / np.maximum(totals[:, PERIODS, None], 0.5)

    @cached_property
    def metrics(self) -> Metrics:
        rates = self.markov.absorption[0] @ self.rates
        mean_interval = rounded(rates[PERIODS] / rates[VISITS])
        inspection, repair, downtime = rates[COSTS].tolist()
        cost_rate = inspection + repair + downtime
        return Metrics(cost_rate, mean_interval, inspection, repair, downtime, rates[FAILURES].item())

    @property
    def visits(self) -> Floats:
        """For each state, how often per period it is found in the long run, for a unit that starts new."""
        per_cycle = self.markov.per_cycle(np.eye(len(self.matrix)))
        return np.asarray(self.markov.absorption[0] @ (per_cycle / (per_cycle @ self.amounts[:, PERIODS])[:, None]))

    def recurrent_states(self) -> Ints:
        """The recurrent states that a new unit can reach."""
        references = self.markov.references[self.markov.absorption[0] > 0]
        return np.concatenate([reachable(self.matrix, reference) for reference in references.tolist()])

    def warnings(self) -> tuple[str, ...]:
        """Warnings where the long-run metrics may mislead: several closed classes, or a very long transient."""
        found = []
        if np.count_nonzero(self.markov.absorption[0]) > 1:
            found.append(
                "A new unit ends up, by chance, in one of several sets of grades that it never leaves. "
                "The metrics, the mean interval among them, are averages over many units."
            )
        transient = self.markov.until_reference(self.amounts[:, PERIODS])[0]
        if transient > _SLOW_TRANSIENT and 0 not in self.recurrent_states():
            found.append(
                f"The metrics describe the long run, which a new unit takes about {transient:.2g} periods to reach."
            )
        return tuple(found)


def checked_chain(tables: IntervalTables, policy: Policy) -> EmbeddedChain:
    """The embedded chain of a policy. Refuses one that has no decision for a state that a new unit can reach."""
    chain = tables.embedded_chain(DecisionRule.of(tables.problem, policy))
    if not chain.amounts[:, VISITS].all():
        for state in reachable(chain.matrix, 0).tolist():
            if not chain.amounts[state, VISITS]:
                age = state - tables.problem.failed
                which = f"grade {state}" if age <= 0 else f"grade {tables.problem.failed} down for {age} periods"
                raise Refusal("/policy/decisions", f"an inspection can find {which}: add a decision for it")
    return chain


def evaluate(problem: Problem, policy: Policy) -> tuple[Metrics, tuple[str, ...]]:
    """The long-run metrics of a unit that starts new, with any warnings on how to read them."""
    chain = checked_chain(IntervalTables(problem), policy)
    return chain.metrics, chain.warnings()
