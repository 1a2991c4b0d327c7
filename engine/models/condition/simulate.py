"""Regenerative Monte Carlo: units wear grade by grade, and a run lasts until its starting state is found again."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from engine.core import Deadline, Flags, Floats, Ints, Refusal
from engine.models.condition.evaluate import IntervalTables, checked_chain
from engine.models.condition.problem import DecisionRule, Metrics, Policy, Problem
from engine.numerics.markov import reachable
from engine.numerics.monte_carlo import CUT_SHORT, Estimate, average

_PERIODS, _COST, _VISITS, _INSPECTION, _REPAIR, _DOWNTIME, _FAILURES = range(7)
_BLOCK = 10_000  # runs drawn at once
_PILOT_UNITS, _PILOT_INSPECTIONS = 200, 50  # the trial that picks a much-visited state to regenerate at
_DRAWING_SHARE = 0.7  # of the deadline; the rest lets the last block finish its cycles
_ABSORPTION_SHARE = 0.4  # of that, for finding which closed class a new unit ends in


class _CategoricalSampler:
    """Draws one entry from each of many groups at once. Entries are in order of group, with probabilities above 0."""

    def __init__(self, group: Ints, probability: Floats, groups: int) -> None:
        self._edges = np.concatenate(([0.0], np.cumsum(probability / np.bincount(group, probability)[group])))
        self._first = np.searchsorted(group, np.arange(groups + 1))

    def draw(self, generator: np.random.Generator, group: Ints) -> Ints:
        first = self._first[group]
        entry = np.searchsorted(self._edges, self._edges[first] + generator.random(len(group)), side="right") - 1
        return np.minimum(entry, self._first[group + 1] - 1)


class _Simulator:
    def __init__(self, problem: Problem, rule: DecisionRule, deadline: Deadline) -> None:
        self._problem, self._rule, self._deadline = problem, rule, deadline
        self._decisions = _CategoricalSampler(rule.state, rule.probability, problem.states)
        moves = problem.transitions * (1 - np.eye(problem.failed + 1))
        source, self._target = moves.nonzero()
        self._moves = _CategoricalSampler(source, moves[source, self._target], len(moves))
        self._log_staying = np.log1p(-np.minimum(moves.sum(axis=1), 1.0))

    def step(self, generator: np.random.Generator, state: Ints) -> tuple[Ints, Floats]:
        """The next state found after each of these, and the amounts in between by [unit, column]."""
        problem, failed = self._problem, self._problem.failed
        decision = self._decisions.draw(generator, state)
        grade, interval = self._rule.restore[decision], self._rule.interval[decision]
        runs, waits = np.flatnonzero(grade < failed), np.flatnonzero(grade == failed)
        spent = np.zeros((len(state), 7))
        spent[:, _PERIODS], spent[:, _VISITS] = interval, 1
        spent[runs, _REPAIR] = problem.repair[np.minimum(state[runs], failed), grade[runs]]
        age = self._wear(generator, grade, interval, runs)
        age[waits] += state[waits] - failed
        spent[runs, _INSPECTION] = problem.inspection[grade[runs]]
        spent[runs, _FAILURES] = grade[runs] == failed
        spent[:, _DOWNTIME] = np.where(grade == failed, problem.downtime[np.minimum(age, problem.max_interval - 1)], 0)
        spent[waits, _DOWNTIME] -= problem.downtime[state[waits] - failed]
        spent[:, _COST] = spent[:, _INSPECTION] + spent[:, _REPAIR] + spent[:, _DOWNTIME]
        return np.where((grade == failed) & problem.deferred_repair, failed + age, grade), spent

    def _wear(self, generator: np.random.Generator, grade: Ints, interval: Ints, moving: Ints) -> Ints:
        """Moves `grade` on in place, and returns the whole periods left after each unit's last move."""
        left = interval.copy()
        while len(moving := moving[self._log_staying[grade[moving]] < 0]):
            self._check_deadline()
            stay = 1 + np.floor(generator.standard_exponential(len(moving)) / -self._log_staying[grade[moving]])
            in_time = stay <= left[moving]
            moving = moving[in_time]
            left[moving] -= stay[in_time].astype(np.intp)
            grade[moving] = self._target[self._moves.draw(generator, grade[moving])]
        return left

    def run_until(self, generator: np.random.Generator, start: int, count: int, stops: Flags) -> tuple[Ints, Floats]:
        state, spent, going = np.full(count, start), np.zeros((count, 7)), np.arange(count)
        while len(going):
            self._check_deadline()
            state[going], more = self.step(generator, state[going])
            spent[going] += more
            going = going[~stops[state[going]]]
        return state, spent

    def _check_deadline(self) -> None:
        """An unfinished cycle cannot be left out, since the long ones would then be missing."""
        if self._deadline.expired:
            raise Refusal("/runs", "these cycles are too long to simulate in the time limit: use fewer, or evaluate")


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The metrics with their standard errors. Several closed classes divide the `runs` by their simulated shares."""
    simulator, drawing = _Simulator(problem, DecisionRule.of(problem, policy), deadline), deadline.share(_DRAWING_SHARE)
    links = checked_chain(IntervalTables(problem), policy).matrix > 0  # only what can follow what, not how likely
    references = _references(simulator, links, np.random.default_rng([seed, 1]))
    stops = np.isin(np.arange(problem.states), references)

    def absorption(generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        return {"share": (simulator.run_until(generator, 0, count, stops)[0][:, None] == references).astype(float)}

    def cycles(reference: int, generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        spent = simulator.run_until(generator, reference, count, stops)[1]
        return {"spent": spent, "by_length": spent * spent[:, _PERIODS, None]}

    shares, absorbed = np.ones(1), runs
    if len(references) > 1:
        ended = average(absorption, runs, seed, drawing.share(_ABSORPTION_SHARE), _BLOCK)
        shares, absorbed = ended.means["share"], ended.runs
    references, shares = references[shares > 0], shares[shares > 0]

    rates, variances, done, cut_short = np.zeros((len(shares), 7)), np.zeros((len(shares), 7)), 0, absorbed < runs
    for part, (reference, share) in enumerate(zip(references.tolist(), shares.tolist(), strict=True)):
        allowed = drawing.share(1 / (len(shares) - part), (part, len(shares)))
        drawn = average(partial(cycles, reference), max(round(runs * share), 2), seed + 1 + part, allowed, _BLOCK)
        mean, variance = drawn.means["spent"], drawn.errors["spent"] ** 2
        covariance = (drawn.means["by_length"] - mean * mean[_PERIODS]) / (drawn.runs - 1)
        rates[part] = rate = mean / mean[_PERIODS]
        variances[part] = (variance - 2 * rate * covariance + rate**2 * variance[_PERIODS]) / mean[_PERIODS] ** 2
        done, cut_short = done + drawn.runs, cut_short or bool(drawn.warnings)

    rate = shares @ rates
    error = np.sqrt(shares**2 @ np.maximum(variances, 0.0) + shares @ (rates - rate) ** 2 / absorbed)
    error[_VISITS], rate[_VISITS] = error[_VISITS] / rate[_VISITS] ** 2, 1 / rate[_VISITS]
    done = min(done, absorbed) if cut_short else runs
    warnings = (CUT_SHORT.format(done=done, runs=runs),) if cut_short else ()
    return Estimate(Metrics(*rate[_COST:].tolist()), Metrics(*error[_COST:].tolist()), done, warnings)


def _references(simulator: _Simulator, links: Flags, generator: np.random.Generator) -> Ints:
    """In each closed class that a new unit can reach, the state that a short trial finds most often."""
    _, label = connected_components(links.astype(float), connection="strong")
    transient = label[(links & (label[:, None] != label)).any(axis=1)]
    reached = reachable(links, 0)
    recurrent = reached[~np.isin(label[reached], transient)]
    state, visits = np.repeat(recurrent, 1 + _PILOT_UNITS // len(recurrent)), np.zeros(len(links), dtype=np.intp)
    for _ in range(_PILOT_INSPECTIONS):
        state = simulator.step(generator, state)[0]
        visits += np.bincount(state, minlength=len(links))
    return np.array([np.where(label == each, visits, -1).argmax() for each in np.unique(label[recurrent])])
