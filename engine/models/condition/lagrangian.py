"""The cheapest policy whose mean interval is within a limit, by Lagrangian relaxation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from engine.core import Deadline, Floats
from engine.models.condition.evaluate import IntervalTables, rounded
from engine.models.condition.policy_iteration import TIE, ActionSet, IterationResult, policy_iteration
from engine.models.condition.problem import DecisionRule, Metrics

_DUALITY_GAP = 1e-8  # a cost this near the dual bound is the optimum
_MIN_PROBABILITY = 1e-9  # of a randomised decision
_MAX_SPLITS = 3  # the depth of the branching on sets of grades; each level doubles the work


@dataclass(frozen=True, eq=False)
class FeasiblePolicy:
    rule: DecisionRule
    cost_rate: float
    bound: float | None = None  # nothing within the limit costs less; None when the search was cut short

    @property
    def proven(self) -> bool:
        return self.bound is not None and self.cost_rate <= self.bound * (1 + _DUALITY_GAP)


def meets_limit(metrics: Metrics, limit: float) -> bool:
    """Whether the mean interval is at most `limit` periods."""
    return metrics.mean_interval <= rounded(limit)


def constrained_optimum(
    tables: IntervalTables, actions: ActionSet, free: IterationResult, limit: float, deadline: Deadline, splits: int = 0
) -> FeasiblePolicy:
    """The cheapest policy found within the limit, with a lower bound. `free` is the optimum without the limit."""
    if meets_limit(free.metrics, limit):
        return FeasiblePolicy(free.rule, free.metrics.cost_rate, free.metrics.cost_rate if free.converged else None)
    sparse, dense, bound = _tied_pair(tables, actions, free, limit, deadline)
    best = replace(_randomise(tables, sparse, dense, limit, deadline), bound=bound)
    if deadline.expired and not best.proven:
        return replace(best, bound=None)
    if best.proven or splits == _MAX_SPLITS:
        return best
    # The two policies keep a unit in disjoint sets of grades, so randomising cannot mix them. Bar each set in turn.
    for side in (sparse, dense):
        repair = _without(tables, actions.repair, side.rule)
        if not deadline.expired and not np.array_equal(repair, actions.repair):
            narrower = ActionSet(repair)
            start = policy_iteration(tables, narrower, deadline)
            candidate = constrained_optimum(tables, narrower, start, limit, deadline, splits + 1)
            if candidate.cost_rate < best.cost_rate:
                best = replace(candidate, bound=bound)
    return best


def _tied_pair(
    tables: IntervalTables, actions: ActionSet, sparse: IterationResult, limit: float, deadline: Deadline
) -> tuple[IterationResult, IterationResult, float | None]:
    """Two policies, one on each side of the limit, that are both optimal at one subsidy; and the dual bound."""
    dense = policy_iteration(tables, replace(actions, interval=1), deadline)
    while True:
        extra_visits = 1 / dense.metrics.mean_interval - 1 / sparse.metrics.mean_interval
        subsidy = max(dense.metrics.cost_rate - sparse.metrics.cost_rate, 0.0) / extra_visits
        subsidised = replace(actions, subsidy=subsidy)
        tied = _lagrangian(sparse.metrics, subsidy, limit)
        found = [policy_iteration(tables, subsidised, deadline, sparse.rule)]
        dual = _lagrangian(found[0].metrics, subsidy, limit)
        done = deadline.expired or dual >= tied - 10 * TIE * (dense.metrics.cost_rate + subsidy)
        if done:  # both must be best at this subsidy in every state, also those that only the other visits
            found.append(policy_iteration(tables, subsidised, deadline, dense.rule))
        for optimum in found:
            sparse, dense = (sparse, optimum) if meets_limit(optimum.metrics, limit) else (optimum, dense)
        if done:
            return sparse, dense, dual if found[0].converged else None


def _lagrangian(metrics: Metrics, subsidy: float, limit: float) -> float:
    return metrics.cost_rate - subsidy * (1 / metrics.mean_interval - 1 / limit)


def _randomise(
    tables: IntervalTables, sparse: IterationResult, dense: IterationResult, limit: float, deadline: Deadline
) -> FeasiblePolicy:
    """Switches from one policy to the other state by state, and randomises in the state that crosses the limit."""
    old, new = sparse.rule, dense.rule
    differing = np.flatnonzero((old.restore != new.restore) | (old.interval != new.interval))
    feasible = [FeasiblePolicy(new, dense.metrics.cost_rate)]

    def overshoot(switched: int, share: float = 0.0) -> float:
        if deadline.expired:
            return 0.0
        probability = np.zeros(len(old.state))
        probability[differing[:switched]] = 1.0
        probability[differing[switched : switched + 1]] = share
        used = np.column_stack((probability < 1, probability > 0))
        rule = DecisionRule(
            used.nonzero()[0],
            np.column_stack((old.restore, new.restore))[used],
            np.column_stack((old.interval, new.interval))[used],
            np.column_stack((1 - probability, probability))[used],
        )
        metrics = tables.embedded_chain(rule).metrics
        if meets_limit(metrics, limit):
            feasible.append(FeasiblePolicy(rule, metrics.cost_rate))
        return metrics.mean_interval - rounded(limit)

    too_few, enough = 0, len(differing)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if overshoot(middle) > 0 else (too_few, middle)
    low, high = _MIN_PROBABILITY, 1 - _MIN_PROBABILITY
    if overshoot(too_few, low) > 0 > overshoot(too_few, high):
        brentq(lambda share: overshoot(too_few, share), low, high, xtol=1e-20, disp=False)
    # On a tie, prefer the policy that does not randomise.
    return min(feasible, key=lambda each: each.cost_rate * (1 + TIE * (len(each.rule.state) - len(old.state))))


def _without(tables: IntervalTables, repair: Floats, rule: DecisionRule) -> Floats:
    """The repair costs, with the grades in which `rule` keeps a unit barred wherever another can be restored."""
    kept_in = rule.restore[tables.embedded_chain(rule).recurrent_states()]
    narrower = np.where(np.isin(np.arange(tables.problem.failed), kept_in), np.inf, repair)
    return np.where(np.isinf(narrower).all(axis=1, keepdims=True), repair, narrower)
