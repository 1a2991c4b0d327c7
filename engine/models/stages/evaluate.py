"""Prices a policy."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import SAME_TIME
from engine.models.stages.folding import Fold
from engine.models.stages.forward import Sweep, sweep
from engine.models.stages.inspection_process import Watch
from engine.models.stages.kernels import Kernels
from engine.models.stages.lead_times import found_with_lead_up_to
from engine.models.stages.problem import Branch, LeadTimes, Metrics, Policy, Problem
from engine.models.stages.sound_stage import onsets_until, sound_inspections
from engine.numerics.piecewise_polynomial import Precision

MAX_TESTS = 20_000  # that `then_every` may stand for, while anything can still be found
TOLERANCE = 1e-7
_NEGLIGIBLE = 1e-9
_FEW_PERIODS = 8  # are not worth folding


@dataclass(frozen=True)
class Totals:
    """The expectations that every metric but the distribution of lead time follows from."""

    problem: Problem
    sound_inspections: float
    swept: Sweep
    end: float

    def found_in(self, index: int) -> float:
        passage = self.swept.passages.get(index)
        return min(self.problem.stages[index].positive_probability * passage.inspections, 1.0) if passage else 0.0

    @property
    def detection(self) -> float:
        return min(sum(map(self.found_in, self.swept.passages), 0.0), 1.0)

    @property
    def inspections(self) -> float:
        return self.sound_inspections + sum(passage.inspections for passage in self.swept.passages.values())

    @property
    def false_alarms(self) -> float:
        return self.sound_inspections * self.problem.stages[0].positive_probability

    @property
    def lead_time(self) -> float:
        passages = self.swept.passages
        if any(self.problem.time_left[index] == math.inf and self.found_in(index) > 0 for index in passages):
            return math.inf
        return sum((passage.lead_time for passage in passages.values()), 0.0)

    @property
    def failure(self) -> float:
        problem = self.problem
        if problem.always_fails:
            affected = sum(way.probability * way.ever for way in problem.onsets) if problem.onsets else 1.0
            return min(max(affected - self.detection, 0.0), 1.0)
        by_then = np.array([problem.horizon * (1 + SAME_TIME)])
        sudden = sum(
            way.probability * way.sojourn.cdf(by_then)[0] for way in problem.onsets if way.to == problem.failed
        )
        return min(max(float(sudden + self.swept.failure), 0.0), 1.0)

    @property
    def cost(self) -> float:
        costs = self.problem.costs
        return (
            costs.inspection * self.inspections + costs.false_alarm * self.false_alarms + costs.failure * self.failure
        )


def evaluate(problem: Problem, policy: Policy, deadline: Deadline) -> Metrics:
    marks = problem.lead_time_marks
    totals, kernels = _price(problem, policy, deadline, with_lead=True, beyond=float(marks.max(initial=0.0)))
    detection, passages = totals.detection, totals.swept.passages
    found = np.clip(found_with_lead_up_to(marks, kernels, passages, detection), 0.0, detection)
    shares = np.minimum(1 - detection + np.maximum.accumulate(np.where(marks > 0, found, 0.0)), 1.0)
    missed = sum(((1 - problem.stages[i].positive_probability) * way.inspections for i, way in passages.items()), 0.0)
    cleared = totals.sound_inspections - totals.false_alarms
    return Metrics(
        detection_probability=detection,
        detection_by_stage={stage.name: totals.found_in(i) for i, stage in enumerate(problem.stages) if i > 0},
        failure_probability=totals.failure,
        expected_inspections=totals.inspections,
        expected_positives=totals.false_alarms + detection,
        expected_negatives=cleared + missed,
        expected_false_alarms=totals.false_alarms,
        expected_true_negatives=cleared,
        expected_false_negatives=missed,
        expected_lead_time=totals.lead_time if totals.lead_time < math.inf else None,
        lead_time_distribution=LeadTimes(tuple(marks.tolist()), tuple(shares.tolist())),
        expected_cost=totals.cost,
    )


def totals_of(problem: Problem, policy: Policy, deadline: Deadline) -> Totals:
    """Without the lead time."""
    return _price(problem, policy, deadline, with_lead=False, beyond=0.0)[0]


def check_finite(problem: Problem, policy: Policy) -> None:
    """Refuses a policy under which no end to the inspections is to be expected."""
    if problem.horizon < math.inf:
        return
    for index in (*([0] if problem.onsets else []), *problem.hidden):
        stage = problem.stages[index]
        goes_on = policy.never_stops_in(index) and (index == 0 or stage.positive_probability == 0)
        if goes_on and any(branch.sojourn.tail_index <= 1 for branch in stage.branches):
            detail = f"the mean stay in /stages/{index} is infinite, and so is the number of inspections: set a horizon"
            raise Refusal("/horizon", detail)


def watches_of(problem: Problem, policy: Policy, tests: Floats, horizon: float = math.inf) -> dict[int, Watch]:
    knots, factors = np.array(policy.profile.times), np.array(policy.profile.factors)
    if horizon < math.inf:
        early = knots < horizon
        knots, factors = np.append(knots[early], horizon), np.append(factors[early], 0.0)
    return {
        index: Watch(stage.positive_probability, tests, knots, policy.rate_in(index) * factors)
        if policy.rate_in(index)
        else Watch(stage.positive_probability, tests)
        for index, stage in problem.hidden.items()
    }


def shortest_time(problem: Problem, *others: float) -> float:
    medians = (branch.median for branch in (*problem.onsets, *problem.hidden_branches))
    return min((time for time in (*medians, *others) if 0 < time < math.inf), default=1.0)


def _price(
    problem: Problem, policy: Policy, deadline: Deadline, with_lead: bool, beyond: float
) -> tuple[Totals, Kernels]:
    check_finite(problem, policy)
    end, fold = _extent(problem, policy)
    tests = policy.schedule.expand(0.0, end, MAX_TESTS)
    watches = watches_of(problem, policy, tests, end if problem.horizon < math.inf else math.inf)
    briefest = [1 / watch.rates.max() for watch in watches.values() if watch.is_random]
    finest = 1e-12 * shortest_time(problem, end, *tests[tests > 0][:1], *briefest)
    precision = Precision(TOLERANCE, finest, deadline)
    kernels = Kernels(problem, (end + beyond) * 1.01, precision, fold if problem.horizon == math.inf else None)
    swept = sweep(kernels, onsets_until(problem, end, precision, fold), watches, end, with_lead)
    return Totals(problem, sound_inspections(problem, policy), swept, end), kernels


def _extent(problem: Problem, policy: Policy) -> tuple[float, Fold | None]:
    """The time after which nothing counts, once any repeating stretch has been folded, and that fold."""
    last, gap, horizon = policy.last_listed, policy.then_every, problem.horizon
    steady = max(last, policy.profile.times[-1])
    if problem.always_fails and not any(map(policy.never_stops_in, problem.hidden)):
        return steady or shortest_time(problem), None
    if gap is not None:
        steady = last + gap * max(math.ceil((steady - last) / gap), 1)

    def stay(index: int, branch: Branch) -> float:
        if not policy.never_stops_in(index):
            return branch.ended_by(_NEGLIGIBLE)
        watch = Watch(problem.stages[index].positive_probability)
        finding = watch.chance * policy.rate_in(index) * policy.profile.factors[-1] + watch.toll / (gap or math.inf)
        if finding:
            return min(branch.spent_by(_NEGLIGIBLE), (gap or 0.0) - math.log(_NEGLIGIBLE) / finding)
        return steady + gap if gap and horizon == math.inf else branch.spent_by(TOLERANCE)

    hidden = problem.longest_path(stay)
    onset = max((way.ended_by(_NEGLIGIBLE) for way in problem.onsets if way.to in problem.hidden), default=0.0)
    end, fold = max(onset, steady) + hidden, None
    if gap is not None and end <= horizon:
        end, fold = steady + gap + hidden, Fold(steady, gap)
    elif gap is not None and horizon - hidden > steady + _FEW_PERIODS * gap:
        fold = Fold(steady, gap, float(math.floor((horizon - hidden - steady) / gap)))
        end = float(fold(np.array(horizon)))
    end = min(end, horizon)
    if end == math.inf:
        raise Refusal("/horizon", "a sojourn's tail is too long to follow to its end: set a horizon")
    return end or shortest_time(problem), fold
