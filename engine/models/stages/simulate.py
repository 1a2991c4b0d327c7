"""Monte Carlo simulation of lives, one stage at a time, as a check on the formulas."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from engine.core import SAME_TIME, Deadline, Flags, Floats
from engine.models.stages.evaluate import check_finite
from engine.models.stages.problem import LeadTimes, Metrics, Policy, Problem, Stage
from engine.numerics.monte_carlo import Estimate, average

_HUGE = 1e15  # counts above this are as good as their means, and too large for the generator
_BLOCK = 20_000  # lives at a time, which bounds the memory


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The means of the metrics over `runs` lives, with their standard errors."""
    check_finite(problem, policy)
    averages = average(partial(_lives, problem, _Timeline(policy, problem.horizon)), runs, seed, deadline, _BLOCK)
    names = [stage.name for stage in problem.stages[1:]]
    infinite = any(averages.means["by_stage"][i - 1] > 0 and problem.time_left[i] == math.inf for i in problem.hidden)

    def metrics(by_stage: list[float], lead: float, lead_cdf: list[float], **others: Any) -> Metrics:
        return Metrics(
            detection_by_stage=dict(zip(names, by_stage, strict=True)),
            expected_lead_time=None if infinite else lead,
            lead_time_distribution=LeadTimes(tuple(problem.lead_time_grid.tolist()), tuple(lead_cdf)),
            **others,
        )

    return averages.estimate(metrics)


@dataclass(frozen=True)
class _Timeline:
    """Numbers the scheduled tests from 0, and measures time in expected visits at rate 1."""

    policy: Policy
    horizon: float

    def tests_before(self, t: Floats, exact: Flags) -> Floats:
        """The number of tests before each time. Only an `exact` time, a sum of fixed sojourns, can tie with one."""
        t = np.minimum(t * np.where(exact, 1 - SAME_TIME, 1 + SAME_TIME), self.horizon * (1 + SAME_TIME))
        listed = np.searchsorted(self.policy.times, np.where(exact, t, np.nextafter(t, np.inf))).astype(float)
        if self.policy.then_every is None:
            return listed
        return np.asarray(listed + np.floor(np.maximum(t - self.policy.last_listed, 0.0) / self.policy.then_every))

    def time_of_test(self, number: Floats) -> Floats:
        times = np.array([*self.policy.times, 0.0])
        repeated = self.policy.last_listed + (number - times.size + 2) * (self.policy.then_every or math.inf)
        return np.where(number < times.size - 1, times[np.minimum(number, times.size - 1).astype(int)], repeated)

    def _profile(self) -> tuple[Floats, Floats, Floats]:
        times, factors = np.array(self.policy.profile.times), np.array(self.policy.profile.factors)
        return times, factors, np.append(0.0, np.cumsum(factors[:-1] * np.diff(times)))

    def visits_by(self, t: Floats) -> Floats:
        times, factors, reached = self._profile()
        t = np.minimum(t, self.horizon)
        step = np.searchsorted(times, t, side="right") - 1
        return reached[step] + np.where(factors[step] > 0, factors[step] * (t - times[step]), 0.0)

    def time_of_visits(self, visits: Floats) -> Floats:
        times, factors, reached = self._profile()
        step = np.searchsorted(reached, visits, side="right") - 1
        return np.where(factors[step] > 0, times[step] + (visits - reached[step]) / factors[step], np.inf)


def _lives(problem: Problem, timeline: _Timeline, generator: np.random.Generator, count: int) -> dict[str, Floats]:
    """Each metric for each of `count` lives."""
    state, now, exact = np.full(count, problem.initial), np.zeros(count), np.ones(count, dtype=bool)
    found_in, found_at = np.zeros(count, dtype=int), np.zeros(count)
    alarms, cleared, missed = np.zeros((3, count))
    for index, stage in enumerate(problem.stages):
        here = np.flatnonzero((state == index) & (now < np.inf))
        entry, entry_exact = now[here], exact[here]
        state[here], stay, is_atom = _leave(stage, generator, here.size)
        now[here] += stay
        exact[here] &= is_atom

        undetected = found_in[here] == 0
        here, entry = here[undetected], entry[undetected]
        first = timeline.tests_before(entry, entry_exact[undetected])
        tests = timeline.tests_before(now[here], exact[here]) - first
        p, rate, at_entry = stage.positive_probability, timeline.policy.rate_in(index), timeline.visits_by(entry)
        span = timeline.visits_by(now[here]) - at_entry if rate else np.zeros(here.size)
        if index == 0:
            seen = tests + _poisson(generator, rate * span)
            drawn = generator.binomial(np.minimum(seen, _HUGE).astype(np.int64), p)
            alarms[here] = np.where(seen < _HUGE, drawn, seen * p)
            cleared[here] = seen - alarms[here]
            continue

        if p > 0:
            misses = np.floor(generator.standard_exponential(here.size) / -np.log1p(-p))
            wait = generator.standard_exponential(here.size) / np.float64(rate * p)
            by_test = np.where(misses < tests, timeline.time_of_test(first + misses), np.inf)
            by_visit = np.where(wait < span, timeline.time_of_visits(at_entry + wait), np.inf)
            moment = np.minimum(by_test, by_visit)
            detected = moment < np.inf
            found_in[here[detected]], found_at[here[detected]] = index, moment[detected]
            before_visit = timeline.tests_before(moment, np.zeros(here.size, dtype=bool)) - first
            tests = np.where(by_visit < by_test, before_visit, np.minimum(misses, tests))
            span = np.where(detected, np.clip(timeline.visits_by(moment) - at_entry, 0.0, span), span)
        missed[here] += tests + _poisson(generator, rate * (1 - p) * span)

    found = found_in > 0
    failed = ~found & (now < np.inf) & (now * np.where(exact, 1 - SAME_TIME, 1 + SAME_TIME) <= problem.horizon)
    lead = np.where(found, np.maximum(now - found_at, 0.0), 0.0)
    slack = np.where(exact, SAME_TIME, -SAME_TIME) * np.minimum(now, 1e300)
    inspections, costs = alarms + cleared + missed + found, problem.costs
    return {
        "detection_probability": found.astype(float),
        "by_stage": (found_in[:, None] == np.arange(1, problem.failed)).astype(float),
        "failure_probability": failed.astype(float),
        "lead": np.where(lead < np.inf, lead, 0.0),
        "lead_cdf": (~found[:, None] | ((lead - slack)[:, None] <= problem.lead_time_grid)).astype(float),
        "expected_inspections": inspections,
        "expected_positives": alarms + found,
        "expected_negatives": cleared + missed,
        "expected_false_alarms": alarms,
        "expected_true_negatives": cleared,
        "expected_false_negatives": missed,
        "expected_cost": costs.inspection * inspections + costs.false_alarm * alarms + costs.failure * failed,
    }


def _leave(stage: Stage, generator: np.random.Generator, count: int) -> tuple[Floats, Floats, Flags]:
    """Where each life goes next, after how long, and whether that sojourn is a fixed one."""
    chosen = generator.choice(len(stage.branches), count, p=[branch.probability for branch in stage.branches])
    onward, stay, is_atom = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
    for index, branch in enumerate(stage.branches):
        members = chosen == index
        onward[members], stay[members] = branch.to, branch.sojourn.sample(generator, int(members.sum()))
        is_atom[members] = np.isin(stay[members], branch.sojourn.atoms)
    return onward, stay, is_atom


def _poisson(generator: np.random.Generator, means: Floats) -> Floats:
    return np.where(means < _HUGE, generator.poisson(np.minimum(means, _HUGE)), means)
