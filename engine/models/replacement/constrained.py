"""The best policy under a target that the cheapest one misses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.core import Deadline, Floats, Refusal, Solution, Target
from engine.models.replacement import weibull
from engine.models.replacement.age_scan import ages_to_scan, cycle_costs_and_lengths, failures_and_lengths
from engine.models.replacement.cheapest import (
    DO_NOTHING,
    SCAN_SHARE,
    Candidate,
    cheapest,
    cheapest_age,
    cost_per_inspection,
    evaluated,
    longest_interval,
    shortest_interval,
)
from engine.models.replacement.problem import MAX_TIME, MIN_TIME, TARGET_RANGE, Metrics, Policy, Problem
from engine.models.replacement.target_counts import COST_METRICS
from engine.models.replacement.target_scan import TargetScan
from engine.models.replacement.warnings import warnings_for
from engine.numerics.constrained_scalar import constrained_minimum

_WEIBULL_LEVELS = (1e-8, 1e-3, 0.05, 0.5, 3.0, 40.0)  # cumulative hazards between which a limit is bracketed
_LONGER = 4.0 ** np.arange(1, 21)  # times the longest interval that the costs alone could call for
_SHORTER = 1e-3  # the factor by which the scan is extended while nothing in it meets the target
_ROUNDING = 1e-8  # relative: a change of interval that outweighs any difference between the scan and `evaluate`
_NO_LONGEST = (
    "a longer interval is always better and still meets the target, as when some units never fail: set this limit, "
    'or give a lifetime that is sure to end ("upper", and no "lifetime_risk")'
)


@dataclass(frozen=True)
class ConstrainedSearch:
    problem: Problem
    target: Target
    max_interval: float  # with evident failures, the highest age
    unconstrained: Solution[Policy, Metrics] | Refusal  # or why there is no best policy without the target
    deadline: Deadline

    def best_age(self) -> Solution[Policy, Metrics]:
        """The optimum with evident failures."""
        problem, is_limited = self.problem, self.max_interval < math.inf
        latest = evaluated(problem, Policy(self.max_interval) if is_limited else DO_NOTHING)
        aged = []
        if problem.costs.planned is not None:
            if not problem.discount_rate and weibull.as_increasing_weibull(problem.lifetime):
                aged = self._of_weibull()
            else:
                aged = [self._of_any_lifetime()]
        baselines = {} if is_limited else {"run_to_failure": latest}
        return self._solution([latest, *aged], baselines, "scan of ages, refined where the target begins to hold")

    def best_count(self, interval: float) -> Solution[Policy, Metrics]:
        """The optimum with hidden failures and a fixed interval."""
        scan = TargetScan(self.problem, self.deadline, target=self.target)
        scan.add(np.array([interval]))
        policies = [scan.policy_at(curve, 0) for curve in scan.curves]
        count = scan.counts[0].item()
        if len(policies) > 1:  # rounding may put the limit on the other side of a count
            policies += [Policy(each * interval, interval) for each in (count - 1, count + 1) if each > 1]
        found = [evaluated(self.problem, policy) for policy in policies]
        return self._solution(found, {"run_to_failure": found[0]}, "scan of every multiple of the interval")

    def best_interval(self) -> Solution[Policy, Metrics]:
        """The optimum with hidden failures and a free interval."""
        problem, is_limited = self.problem, self.max_interval < math.inf
        baselines = {} if is_limited else {"none": evaluated(problem, DO_NOTHING)}
        max_rate = min(
            (problem.loss(each.metrics) for each in baselines.values() if self._meets(each)), default=math.inf
        )
        scan = self._scanned(max_rate)
        found = [self._refined(scan, curve) for curve in self._curves_to_refine(scan)]
        for name, each in zip(("run_to_failure", "no_inspection"), found, strict=False):
            is_attained = is_limited or each.policy.visit_interval < scan.intervals[-2]
            if is_attained and problem.loss(each.metrics) < max_rate:
                baselines[name] = each
        candidates = [*([] if is_limited else [baselines["none"]]), *found]
        method = "refined scan of intervals, each at its best age within the target"
        best = self._solution(candidates, baselines, method, scan.finished)
        if not is_limited and scan.finished and math.inf > best.policy.visit_interval >= scan.intervals[-1]:
            raise Refusal("/search/max_interval", _NO_LONGEST)
        return best

    def allows_free_replacements(self) -> bool:
        """Whether replacements cost nothing, and the target is still met as they are made ever more often."""
        shortest = Policy(self._earliest, self._earliest if self.problem.hidden else None)
        return self.problem.costs.planned == 0 and self._meets(evaluated(self.problem, shortest))

    def rate_of_free_inspections(self) -> float:
        """The least cost rate within the target as inspections that cost nothing are made ever more often, which makes
        failures evident. Infinite if they cost something, or if the target rules that out."""
        problem, target = self.problem, self.target
        limits_tests = target.metric in ("availability", "inspection_rate") and target.sign > 0
        if (
            not problem.hidden
            or cost_per_inspection(problem)
            or limits_tests
            or (target.metric in COST_METRICS and target.sign < 0)
        ):
            return math.inf
        evident = replace(problem, hidden=False)
        try:
            found: Solution[Policy, Metrics] | Refusal = cheapest_age(evident)
        except Refusal as refusal:
            found = refusal
        if isinstance(found, Solution) and (target.metric == "inspection_rate" or target.is_met(found.metrics)):
            return problem.loss(found.metrics)
        try:
            return problem.loss(ConstrainedSearch(evident, target, math.inf, found, self.deadline).best_age().metrics)
        except Refusal:
            return math.inf

    def _meets(self, candidate: Candidate) -> bool:
        return self.target.is_met(candidate.metrics) and self.problem.loss(candidate.metrics) < math.inf

    def _has_downtime(self, candidate: Candidate) -> bool:
        problem = self.problem
        return (
            problem.hidden
            and self.target.sign < 0
            and bool(candidate.metrics.failure_rate)
            and not problem.lifetime.atoms
        )

    def _solution(
        self, candidates: list[Candidate], baselines: dict[str, Candidate], method: str, converged: bool = True
    ) -> Solution[Policy, Metrics]:
        """The best of the candidates that meet the target. They are listed with the simplest first."""
        problem, target = self.problem, self.target
        if not (allowed := [each for each in candidates if self._meets(each)]):
            possible = [each.metrics for each in candidates if problem.loss(each.metrics) < math.inf]
            if not possible and isinstance(self.unconstrained, Refusal):
                raise self.unconstrained
            could_age = problem.has_costs and problem.costs.planned is None
            cure = 'allow replacement by age with "costs": {"planned": …}' if could_age else ""
            raise target.unreachable(target.value(min(possible, key=target.excess)), cure)
        best = cheapest(problem, *allowed)
        if target.metric == "availability" and target.limit == 1 and self._has_downtime(best):
            raise target.unreachable(math.nextafter(1, 0))  # it is 1 only by rounding
        baselines = {name: each for name, each in baselines.items() if self._meets(each)}
        warnings = warnings_for(problem, best.policy, best.metrics, target, is_binding=True)
        return Solution(best.policy, best.metrics, method, converged and not self.deadline.expired, baselines, warnings)

    def _best_along(
        self, policy_at: Callable[[float], Policy], grid: Floats, scanned: tuple[Floats, Floats] | None = None
    ) -> Candidate:
        """The best of a family of policies, judged by `evaluate` itself."""
        seen: dict[float, Candidate] = {}

        def measure(x: float) -> tuple[float, float]:
            seen[x] = evaluated(self.problem, policy_at(x))
            loss = self.problem.loss(seen[x].metrics)
            return loss, self.target.excess(seen[x].metrics) if loss < math.inf else math.inf

        return seen[constrained_minimum(measure, grid, self.deadline, scanned=scanned).x]

    @property
    def _earliest(self) -> float:
        """The shortest age or interval that is tried."""
        return max(min(self.problem.early_age, self.max_interval) / TARGET_RANGE, MIN_TIME)

    def _of_weibull(self) -> list[Candidate]:
        """The cost falls to one minimum and the other metrics rise with age, so the best lies at the target's limit."""
        lifetime, target = weibull.as_increasing_weibull(self.problem.lifetime), self.target
        assert lifetime is not None
        ages = [lifetime.scale * level ** (1 / lifetime.shape) for level in _WEIBULL_LEVELS]
        latest = min(ages[-1] * (TARGET_RANGE if self.problem.minimal_repair else 1), self.max_interval)
        earliest = self._earliest
        turn = (
            earliest
            if isinstance(self.unconstrained, Refusal)
            else min(self.unconstrained.policy.age or latest, latest)
        )
        sides = [(earliest, turn), (turn, latest)]
        if target.metric not in COST_METRICS and turn > earliest:
            del sides[1 if target.sign > 0 else 0]
        grids = ([low, *(age for age in ages if low < age < high), high] for low, high in sides if low < high)
        return [self._best_along(Policy, np.array(grid)) for grid in grids]

    def _of_any_lifetime(self) -> Candidate:
        problem, target = self.problem, self.target
        latest = min(self.max_interval, TARGET_RANGE * float(problem.undiscounted.panels.edges[-1]), MAX_TIME)
        ages = ages_to_scan(problem, self._earliest, latest)
        losses = np.divide(*cycle_costs_and_lengths(problem, ages))
        failures, cycles = failures_and_lengths(problem.undiscounted if problem.discount_rate else problem, ages)
        values = {
            "cost_rate": losses,
            "present_value": losses / problem.discount_rate,
            "expected_cycle": cycles,
            "availability": np.ones(ages.size),
            "failure_rate": failures / cycles,
            "inspection_rate": np.zeros(ages.size),
        }
        excesses = np.where(losses < np.inf, target.sign * (values[target.metric] - target.limit), np.inf)
        is_near = np.convolve(excesses <= 0, np.ones(3))[1:-1] > 0  # minima elsewhere are not worth refining
        return self._best_along(Policy, ages, (np.where(is_near, losses, np.inf), excesses))

    def _scanned(self, max_rate: float) -> TargetScan:
        """A scan that reaches down until shorter intervals cost more than a policy that meets the target."""
        problem = self.problem
        scan = TargetScan(problem, self.deadline.share(SCAN_SHARE, (0, 1)), target=self.target)
        longest = min(longest_interval(problem), self.max_interval)
        shortest = max(min(problem.lifetime.quantile(0.5 * (1 - problem.panels.never_fails)), longest) / 1e3, MIN_TIME)
        scan.add_octaves(shortest, longest)
        scan.add(np.minimum(longest * _LONGER, min(self.max_interval, MAX_TIME)))
        if self.max_interval < math.inf:
            scan.add(np.array([self.max_interval]))
        while scan.finished:
            rate = min(float(scan.allowed_rates.min()), max_rate)
            needed = shortest * _SHORTER if rate == math.inf else shortest_interval(problem, rate) if rate else shortest
            if (needed := max(needed, shortest * _SHORTER, self._earliest)) >= shortest:
                break
            scan.add_octaves(shortest := max(min(needed, shortest / 2), self._earliest), float(scan.intervals[0]))
        scan.refine(max_rate)
        return scan

    @staticmethod
    def _curves_to_refine(scan: TargetScan) -> list[int]:
        """The third only if it has the best policy: it gives no baseline."""
        rates = scan.allowed_rates.min(axis=1)
        return scan.curves if rates[2] <= rates.min() * (1 + 1e-3) else scan.curves[:2]

    def _refined(self, scan: TargetScan, curve: int) -> Candidate:
        """The best policy between the neighbours of a curve's best point, with its count of intervals kept."""
        index = scan.best_index(curve)
        policy, interval = scan.policy_at(curve, index), scan.intervals[index].item()
        if scan.excesses[curve, index] > 0 and scan.allowed_rates.min() < math.inf:
            return evaluated(self.problem, policy)
        count, near = policy.intervals_per_age, scan.intervals[max(index - 1, 0) : index + 2]
        ends = [min(near[0], interval * (1 - _ROUNDING)), max(near[-1], interval * (1 + _ROUNDING))]
        grid = np.unique(np.clip([*ends, interval], scan.intervals[0], scan.intervals[-1]))
        return self._best_along(lambda each: Policy(count * each if curve else None, each), grid)
