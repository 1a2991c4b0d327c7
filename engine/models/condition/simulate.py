"""Monte Carlo by regeneration: units wear grade by grade, and a run lasts until its first finding comes round again."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.models.condition.evaluate import Legs, course_of
from engine.models.condition.problem import Choices, Metrics, Policy, Problem
from engine.numerics.markov import reachable
from engine.numerics.monte_carlo import Estimate, average

_PERIODS, _COST, _LOOKS, _INSPECTION, _REPAIR, _DOWNTIME, _FAILURES = range(7)
_BLOCK = 10_000
_PILOT_INSPECTIONS = 50


class _Lottery:
    """Draws one entry from each of many groups at once. Entries are in order of group, and have chances above 0."""

    def __init__(self, group: Ints, chance: Floats, groups: int) -> None:
        self._edges = np.concatenate(([0.0], np.cumsum(chance / np.bincount(group, chance)[group])))
        self._first = np.searchsorted(group, np.arange(groups + 1))

    def draw(self, rng: np.random.Generator, group: Ints) -> Ints:
        first = self._first[group]
        entry = np.searchsorted(self._edges, self._edges[first] + rng.random(len(group)), side="right") - 1
        return np.minimum(entry, self._first[group + 1] - 1)


class _Fleet:
    def __init__(self, problem: Problem, choices: Choices, deadline: Deadline) -> None:
        self._problem, self._choices, self._deadline = problem, choices, deadline
        self._decisions = _Lottery(choices.state, choices.chance, problem.states)
        moves = problem.transitions * (1 - np.eye(problem.failed + 1))
        source, self._target = moves.nonzero()
        self._moves = _Lottery(source, moves[source, self._target], len(moves))
        self._log_staying = np.log1p(-np.minimum(moves.sum(axis=1), 1.0))

    def step(self, rng: np.random.Generator, state: Ints) -> tuple[Ints, Floats]:
        """From each state found to the next, with what was spent between."""
        problem, failed = self._problem, self._problem.failed
        decision = self._decisions.draw(rng, state)
        grade, interval = self._choices.restore[decision], self._choices.interval[decision]
        runs, waits = np.flatnonzero(grade < failed), np.flatnonzero(grade == failed)
        spent = np.zeros((len(state), 7))
        spent[:, _PERIODS], spent[:, _LOOKS] = interval, 1
        spent[runs, _REPAIR] = problem.repair[np.minimum(state[runs], failed), grade[runs]]
        age = self._wear(rng, grade, interval, runs)
        age[waits] += state[waits] - failed
        spent[runs, _INSPECTION] = problem.inspection[grade[runs]]
        spent[runs, _FAILURES] = grade[runs] == failed
        spent[:, _DOWNTIME] = np.where(grade == failed, problem.downtime[np.minimum(age, problem.max_interval - 1)], 0)
        spent[waits, _DOWNTIME] -= problem.downtime[state[waits] - failed]
        spent[:, _COST] = spent[:, _INSPECTION] + spent[:, _REPAIR] + spent[:, _DOWNTIME]
        return np.where((grade == failed) & problem.deferred_repair, failed + age, grade), spent

    def _wear(self, rng: np.random.Generator, grade: Ints, interval: Ints, moving: Ints) -> Ints:
        """Moves `grade` on in place, and returns the whole periods left after each unit's last move."""
        left = interval.copy()
        while len(moving := moving[self._log_staying[grade[moving]] < 0]):
            self._mind_the_clock()
            stay = 1 + np.floor(rng.standard_exponential(len(moving)) / -self._log_staying[grade[moving]])
            in_time = stay <= left[moving]
            moving = moving[in_time]
            left[moving] -= stay[in_time].astype(np.intp)
            grade[moving] = self._target[self._moves.draw(rng, grade[moving])]
        return left

    def walk(self, rng: np.random.Generator, start: int, count: int, stops: Flags) -> tuple[Ints, Floats]:
        state, spent, going = np.full(count, start), np.zeros((count, 7)), np.arange(count)
        while len(going):
            self._mind_the_clock()
            state[going], more = self.step(rng, state[going])
            spent[going] += more
            going = going[~stops[state[going]]]
        return state, spent

    def _mind_the_clock(self) -> None:
        """An unfinished cycle cannot be left out, since the long ones would then be missing."""
        if self._deadline.expired:
            raise Refusal("/runs", "these cycles are too long to simulate in the time limit: use fewer, or evaluate")


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """Where a new unit can end up in several closed classes, their shares are drawn first and divide the runs."""
    fleet, drawing = _Fleet(problem, Choices.of(problem, policy), deadline), deadline.share(0.7)
    links = course_of(Legs(problem), policy).matrix > 0  # only which findings can follow which, not how likely
    anchors = _anchors(fleet, links, np.random.default_rng([seed, 1]))
    stops = np.isin(np.arange(problem.states), anchors)

    def endings(rng: np.random.Generator, count: int) -> Mapping[str, Floats]:
        return {"share": (fleet.walk(rng, 0, count, stops)[0][:, None] == anchors).astype(float)}

    def cycles(anchor: int, rng: np.random.Generator, count: int) -> Mapping[str, Floats]:
        spent = fleet.walk(rng, anchor, count, stops)[1]
        return {"spent": spent, "by_length": spent * spent[:, _PERIODS, None]}

    shares, settled = np.ones(1), runs
    if len(anchors) > 1:
        ended = average(endings, runs, seed, drawing.share(0.4), _BLOCK)
        shares, settled = ended.means["share"], ended.runs
    anchors, shares = anchors[shares > 0], shares[shares > 0]

    rates, variances, done, cut_short = np.zeros((len(shares), 7)), np.zeros((len(shares), 7)), 0, settled < runs
    for part, (anchor, share) in enumerate(zip(anchors.tolist(), shares.tolist(), strict=True)):
        allowed = drawing.share(1 / (len(shares) - part), (part, len(shares)))
        drawn = average(partial(cycles, anchor), max(round(runs * share), 2), seed + 1 + part, allowed, _BLOCK)
        mean, variance = drawn.means["spent"], drawn.errors["spent"] ** 2
        covariance = (drawn.means["by_length"] - mean * mean[_PERIODS]) / (drawn.runs - 1)
        rates[part] = rate = mean / mean[_PERIODS]
        variances[part] = (variance - 2 * rate * covariance + rate**2 * variance[_PERIODS]) / mean[_PERIODS] ** 2
        done, cut_short = done + drawn.runs, cut_short or bool(drawn.warnings)

    rate = shares @ rates
    error = np.sqrt(shares**2 @ np.maximum(variances, 0.0) + shares @ (rates - rate) ** 2 / settled)
    error[_LOOKS], rate[_LOOKS] = error[_LOOKS] / rate[_LOOKS] ** 2, 1 / rate[_LOOKS]
    done = min(done, settled) if cut_short else runs
    warnings = (f"The time limit came after {done} of {runs} runs: the standard errors allow for that.",)
    return Estimate(Metrics(*rate[_COST:].tolist()), Metrics(*error[_COST:].tolist()), done, warnings * cut_short)


def _anchors(fleet: _Fleet, links: Flags, rng: np.random.Generator) -> Ints:
    """In each closed class that a new unit can reach, the state that a short trial finds most often."""
    _, label = connected_components(links.astype(float), connection="strong")
    leaky = label[(links & (label[:, None] != label)).any(axis=1)]
    reached = reachable(links, 0)
    lasting = reached[~np.isin(label[reached], leaky)]
    state, visits = np.repeat(lasting, 1 + 200 // len(lasting)), np.zeros(len(links), dtype=np.intp)
    for _ in range(_PILOT_INSPECTIONS):
        state = fleet.step(rng, state)[0]
        visits += np.bincount(state, minlength=len(links))
    return np.array([np.where(label == each, visits, -1).argmax() for each in np.unique(label[lasting])])
