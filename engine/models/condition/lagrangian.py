"""The cheapest policy whose mean interval keeps a legal limit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.models.condition.evaluate import Legs, rounded
from engine.models.condition.policy_iteration import TIE, Menu, Settled, iterate, least_work
from engine.models.condition.problem import Choices, Metrics

_PROVEN = 1e-8  # a cost this near the dual bound is the optimum
_RAREST_DRAW = 1e-9
_MAX_SPLITS = 3


@dataclass(frozen=True, eq=False)
class Lawful:
    choices: Choices
    cost_rate: float
    bound: float | None = None  # nothing within the limit costs less; None when the search was cut short

    @property
    def proven(self) -> bool:
        return self.bound is not None and self.cost_rate <= self.bound * (1 + _PROVEN)


def keeps(metrics: Metrics, limit: float) -> bool:
    return metrics.mean_interval <= rounded(limit)


def within_limit(legs: Legs, menu: Menu, free: Settled, limit: float, deadline: Deadline, splits: int = 0) -> Lawful:
    """`free` is the optimum of `menu` without the limit."""
    if keeps(free.metrics, limit):
        return Lawful(free.choices, free.metrics.cost_rate, free.metrics.cost_rate if free.converged else None)
    sparse, dense, bound = _tied_pair(legs, menu, free, limit, deadline)
    best = replace(_blend(legs, sparse, dense, limit, deadline), bound=bound)
    if deadline.expired and not best.proven:
        return replace(best, bound=None)
    if best.proven or splits == _MAX_SPLITS:
        return best
    # The two policies keep a unit in grades that never meet, so no draw blends them. Try doing without each.
    for side in (sparse, dense):
        repair = _without(legs, menu.repair, side.choices)
        if not deadline.expired and not np.array_equal(repair, menu.repair):
            narrower = Menu(repair)
            start = iterate(legs, narrower, least_work(legs.problem, narrower), deadline)
            rival = within_limit(legs, narrower, start, limit, deadline, splits + 1)
            if rival.cost_rate < best.cost_rate:
                best = replace(rival, bound=bound)
    return best


def _tied_pair(
    legs: Legs, menu: Menu, sparse: Settled, limit: float, deadline: Deadline
) -> tuple[Settled, Settled, float | None]:
    """Sets the subsidy at which the policies on either side of the limit tie, until no third one beats them."""
    every_period = replace(menu, interval=1)
    dense = iterate(legs, every_period, least_work(legs.problem, every_period), deadline)
    while True:
        extra_looks = 1 / dense.metrics.mean_interval - 1 / sparse.metrics.mean_interval
        subsidy = max(dense.metrics.cost_rate - sparse.metrics.cost_rate, 0.0) / extra_looks
        subsidised = replace(menu, subsidy=subsidy)
        tied = _net(sparse.metrics, subsidy, limit)
        found = [iterate(legs, subsidised, sparse.choices, deadline)]
        least = _net(found[0].metrics, subsidy, limit)
        done = deadline.expired or least >= tied - 10 * TIE * (dense.metrics.cost_rate + subsidy)
        if done:  # both must be best at this subsidy in every state, also those that only the other visits
            found.append(iterate(legs, subsidised, dense.choices, deadline))
        for settled in found:
            sparse, dense = (sparse, settled) if keeps(settled.metrics, limit) else (settled, dense)
        if done:
            return sparse, dense, least if found[0].converged else None


def _net(metrics: Metrics, subsidy: float, limit: float) -> float:
    return metrics.cost_rate - subsidy * (1 / metrics.mean_interval - 1 / limit)


def _blend(legs: Legs, sparse: Settled, dense: Settled, limit: float, deadline: Deadline) -> Lawful:
    """Goes from one policy to the other a state at a time, and draws lots in the state where the limit is crossed."""
    old, new = sparse.choices, dense.choices
    differing = np.flatnonzero((old.restore != new.restore) | (old.interval != new.interval))
    lawful = [Lawful(new, dense.metrics.cost_rate)]

    def overshoot(switched: int, share: float = 0.0) -> float:
        if deadline.expired:
            return 0.0
        chance = np.zeros(len(old.state))
        chance[differing[:switched]] = 1.0
        chance[differing[switched : switched + 1]] = share
        used = np.column_stack((chance < 1, chance > 0))
        choices = Choices(
            used.nonzero()[0],
            np.column_stack((old.restore, new.restore))[used],
            np.column_stack((old.interval, new.interval))[used],
            np.column_stack((1 - chance, chance))[used],
        )
        metrics = legs.follow(choices).metrics
        if keeps(metrics, limit):
            lawful.append(Lawful(choices, metrics.cost_rate))
        return metrics.mean_interval - rounded(limit)

    too_few, enough = 0, len(differing)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if overshoot(middle) > 0 else (too_few, middle)
    low, high = _RAREST_DRAW, 1 - _RAREST_DRAW
    if overshoot(too_few, low) > 0 > overshoot(too_few, high):
        brentq(lambda share: overshoot(too_few, share), low, high, xtol=1e-20, disp=False)
    # A draw must pay for itself.
    return min(lawful, key=lambda each: each.cost_rate * (1 + TIE * (len(each.choices.state) - len(old.state))))


def _without(legs: Legs, repair: Floats, choices: Choices) -> Floats:
    """Bars the grades in which `choices` keeps a unit, wherever another can be restored."""
    kept_in = choices.restore[legs.follow(choices).lasting_states()]
    narrower = np.where(np.isin(np.arange(legs.problem.failed), kept_in), np.inf, repair)
    return np.where(np.isinf(narrower).all(axis=1, keepdims=True), repair, narrower)
