"""The metrics of a given policy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.core import SAME_TIME, Deadline, Floats, Refusal
from engine.models.stages.folding import Fold
from engine.models.stages.forward import StageResult, forward_pass
from engine.models.stages.inspection_process import InspectionProcess
from engine.models.stages.kernels import SPAN_MARGIN, Kernels
from engine.models.stages.lead_times import lead_time_cdf
from engine.models.stages.problem import Branch, LeadTimes, Metrics, ObjectiveWeights, Policy, Problem
from engine.models.stages.sound_stage import onset_cdfs, sound_inspections
from engine.numerics.piecewise_polynomial import ChebyshevFitter

MAX_TESTS = 20_000  # that `then_every` may stand for, while anything can still be found
NEGLIGIBLE = 1e-9  # the probability in a sojourn's tail that is not followed
_TOLERANCE = 1e-7  # of each fit, so that the metrics are good to about 1e-6
_MIN_WIDTH = 1e-12  # of a panel, relative to the shortest time scale
_FEW_PERIODS = 8  # are not worth folding


@dataclass(frozen=True)
class Totals:
    """The expectations from which every metric follows, except the distribution of lead time."""

    problem: Problem
    sound_inspections: float
    results: Mapping[int, StageResult]
    end: float

    def found_in(self, index: int) -> float:
        result = self.results.get(index)
        return min(self.problem.stages[index].positive_probability * result.inspections, 1.0) if result else 0.0

    @property
    def detection(self) -> float:
        return min(sum(map(self.found_in, self.results), 0.0), 1.0)

    @property
    def inspections(self) -> float:
        return self.sound_inspections + sum(result.inspections for result in self.results.values())

    @property
    def false_alarms(self) -> float:
        return self.sound_inspections * self.problem.stages[0].positive_probability

    @property
    def lead_time(self) -> float:
        if any(self.problem.time_left[index] == math.inf and self.found_in(index) > 0 for index in self.results):
            return math.inf
        return sum((result.lead_time for result in self.results.values()), 0.0)

    @property
    def failure(self) -> float:
        problem, onsets = self.problem, self.problem.onsets
        if problem.always_fails:
            affected = sum(branch.probability * branch.end_probability for branch in onsets) if onsets else 1.0
            return min(max(affected - self.detection, 0.0), 1.0)
        by_then = np.array([problem.horizon * (1 + SAME_TIME)])
        sudden = sum(each.probability * each.sojourn.cdf(by_then)[0] for each in onsets if each.to == problem.failed)
        return min(max(float(sudden + sum(result.failure for result in self.results.values())), 0.0), 1.0)

    @property
    def cost(self) -> float:
        costs = self.problem.costs
        testing = costs.inspection * self.inspections + costs.false_alarm * self.false_alarms
        return testing + costs.failure * self.failure

    def weighted(self, weights: ObjectiveWeights) -> float:
        """The sum of its expectations with these weights."""
        detection = self.detection if weights.found_in is None else self.found_in(weights.found_in)
        total = weights.inspection * self.inspections + weights.false_alarm * self.false_alarms
        total += weights.sound_inspection * self.sound_inspections + weights.detection * detection
        total += weights.failure * self.failure if weights.failure else 0.0
        return total + (weights.lead_time * self.lead_time if weights.lead_time else 0.0)


def evaluate(problem: Problem, policy: Policy, deadline: Deadline) -> Metrics:
    """The metrics up to the horizon. Refuses if they cannot be computed in time."""
    leads = problem.lead_time_grid
    totals, kernels = _solve(problem, policy, deadline, with_lead=True)
    detection, results = totals.detection, totals.results
    found = np.clip(lead_time_cdf(leads, kernels, results, detection), 0.0, detection)
    cdf = np.minimum(1 - detection + np.maximum.accumulate(np.where(leads > 0, found, 0.0)), 1.0)
    missed = sum(((1 - problem.stages[i].positive_probability) * each.inspections for i, each in results.items()), 0.0)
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
        lead_time_distribution=LeadTimes(tuple(leads.tolist()), tuple(cdf.tolist())),
        expected_cost=totals.cost,
    )


def totals_of(problem: Problem, policy: Policy, deadline: Deadline, with_lead: bool = False) -> Totals:
    """The policy's expectations, by default without the lead time. It is faster than `evaluate`."""
    return _solve(problem, policy, deadline, with_lead)[0]


def check_finite(problem: Problem, policy: Policy) -> None:
    """Refuses a policy whose expected number of inspections is infinite."""
    if problem.horizon < math.inf:
        return
    for index in (*([0] if problem.onsets else []), *problem.hidden):
        stage = problem.stages[index]
        goes_on = policy.never_stops_in(index) and (index == 0 or stage.positive_probability == 0)
        if goes_on and any(branch.sojourn.tail_index <= 1 for branch in stage.branches):
            detail = f"the mean stay in /stages/{index} is infinite, and so is the number of inspections: set a horizon"
            raise Refusal("/horizon", detail)


def too_much_work() -> Refusal:
    """The refusal for a fit that runs out of time or panels."""
    remedy = "use fewer inspections, fewer stages or simpler sojourns, or set an earlier horizon"
    return Refusal("/stages", f"this takes more work than one request is allowed: {remedy}")


def processes_of(problem: Problem, policy: Policy, tests: Floats, horizon: float) -> dict[int, InspectionProcess]:
    """The inspections of each hidden stage, by index: `tests`, and the policy's visits up to `horizon`."""
    knots, factors = np.array(policy.profile.times), np.array(policy.profile.factors)
    if horizon < math.inf:
        knots, factors = np.append(knots[knots < horizon], horizon), np.append(factors[knots < horizon], 0.0)
    return {
        index: InspectionProcess(stage.positive_probability, tests, knots, policy.rate_in(index) * factors)
        if policy.rate_in(index)
        else InspectionProcess(stage.positive_probability, tests)
        for index, stage in problem.hidden.items()
    }


def shortest_time(problem: Problem, *others: float) -> float:
    """The shortest time scale: the minimum of the median sojourns and `others` that is positive and finite, or 1."""
    medians = (branch.median for branch in (*problem.onsets, *problem.hidden_branches))
    return min((time for time in (*medians, *others) if 0 < time < math.inf), default=1.0)


def _solve(problem: Problem, policy: Policy, deadline: Deadline, with_lead: bool) -> tuple[Totals, Kernels]:
    check_finite(problem, policy)
    end, fold = _extent(problem, policy)
    tests = policy.expand(0.0, end, MAX_TESTS)
    processes = processes_of(problem, policy, tests, end if problem.horizon < math.inf else math.inf)
    mean_gaps = [1 / process.rates.max() for process in processes.values() if process.has_visits]
    min_width = _MIN_WIDTH * shortest_time(problem, end, *tests[tests > 0][:1], *mean_gaps)
    fitter = ChebyshevFitter(_TOLERANCE, min_width, deadline, too_much_work)
    max_lead = float(problem.lead_time_grid.max(initial=0.0)) if with_lead else 0.0
    kernels = Kernels(problem, (end + max_lead) * SPAN_MARGIN, fitter, fold if problem.horizon == math.inf else None)
    results = forward_pass(kernels, onset_cdfs(problem, end, fitter, fold), processes, end, with_lead)
    return Totals(problem, sound_inspections(problem, policy), results, end), kernels


def _extent(problem: Problem, policy: Policy) -> tuple[float, Fold | None]:
    """The time after which nothing counts, once any repeating periods have been folded, and that fold."""
    last, gap, horizon = policy.last_listed, policy.then_every, problem.horizon
    steady = max(last, policy.profile.times[-1])
    if problem.always_fails and not any(map(policy.never_stops_in, problem.hidden)):
        return steady or shortest_time(problem), None
    if gap is not None:
        steady = last + gap * max(math.ceil((steady - last) / gap), 1)

    def stay(index: int, branch: Branch) -> float:
        if not policy.never_stops_in(index):
            return branch.tail_age(NEGLIGIBLE)
        p = problem.stages[index].positive_probability
        by_tests = InspectionProcess(p).test_hazard / (gap or math.inf)
        if hazard := p * policy.rate_in(index) * policy.profile.factors[-1] + by_tests:
            return min(branch.truncation_age(NEGLIGIBLE), (gap or 0.0) - math.log(NEGLIGIBLE) / hazard)
        return steady + gap if gap and horizon == math.inf else branch.truncation_age(_TOLERANCE)

    hidden = problem.longest_path(stay)
    onset = max((branch.tail_age(NEGLIGIBLE) for branch in problem.hidden_onsets), default=0.0)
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
