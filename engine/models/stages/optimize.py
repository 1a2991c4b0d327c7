"""Finds the best times, or the best rate of random visits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

from scipy import optimize as scipy_optimize

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import Schedule
from engine.core.solution import Evaluated, Solution
from engine.models.stages.evaluate import Totals, check_finite, evaluate, shortest_time, totals_of
from engine.models.stages.objective import Goal, StagesObjective, score
from engine.models.stages.problem import Branch, Metrics, Policy, Problem, RateProfile
from engine.search import best_schedule
from engine.search.constraints import Constraints, Window

_SEARCH_SHARE = 0.75  # of the time: the rest is for pricing the answer and its baselines
_GRACE = 3.0  # seconds past the deadline in which a price that is under way may finish
_UNAFFECTED = 1e-6
_STRIDE = math.log(2)
_MAX_STRIDES = 60
_FEW_TESTS = 8
_PITTED = "Several fixed sojourns make many local optima of nearly equal worth: a slightly better schedule may exist."


def optimize(problem: Problem, goal: Goal, constraints: Constraints, deadline: Deadline) -> Solution[Policy, Metrics]:
    _check_goal(problem, goal)
    patient = Deadline(deadline.expires_at + _GRACE)
    last = _last_useful_time(problem, constraints)

    @cache
    def price(schedule: Schedule) -> Metrics:
        return evaluate(problem, Policy(schedule.times, schedule.then_every), patient)

    objective = StagesObjective(problem, goal, last, constraints.count, patient)
    window = Window(0.0, last, is_horizon=problem.horizon < math.inf)
    found = best_schedule(objective, window, constraints, deadline.share(_SEARCH_SHARE, (0, 1)), price)
    baselines = {
        name: Evaluated(Policy(each.policy.times, each.policy.then_every), each.metrics)
        for name, each in found.baselines.items()
    }
    policy = Policy(found.policy.times, found.policy.then_every)
    is_pitted = objective.gap_kinks.size > 1 and len(policy.times) > _FEW_TESTS and not constraints.periodic
    warnings = (*found.warnings, _PITTED) if is_pitted else found.warnings
    return Solution(policy, found.metrics, found.method, found.converged, baselines, warnings)


def _check_goal(problem: Problem, goal: Goal) -> None:
    if goal == "lead_time":
        for index, stage in problem.hidden.items():
            if stage.positive_probability > 0 and problem.time_left[index] == math.inf:
                detail = f"the mean time from /stages/{index} to failure is infinite, and so is the lead time"
                raise Refusal("/search/objective", f"{detail}: choose another objective")


def _last_useful_time(problem: Problem, constraints: Constraints) -> float:
    """The horizon, or an earlier time by which nearly every life has run its course."""
    if constraints.until_horizon:
        return problem.horizon

    def run_by(onsets_left: float, stays_left: float) -> float:
        def stay(index: int, branch: Branch) -> float:
            return branch.ended_by(stays_left) if branch.ever == 1 or problem.horizon == math.inf else math.inf

        return max((way.ended_by(onsets_left) for way in problem.onsets), default=0.0) + problem.longest_path(stay)

    left = _UNAFFECTED / min(max(problem.dearness / 1000, 1.0), 1e4)
    useful = max(run_by(left, 0.3), run_by(0.3, 100 * left if problem.onsets else left))
    useful = min(useful, 1e30) or shortest_time(problem)
    room = ((constraints.count or 0) + 1) * (constraints.min_gap + (constraints.step or 0.0))
    return min(useful + room, problem.horizon)


@dataclass(frozen=True)
class Visits:
    """The random visits to choose among: one rate, spread over stages and ages as given."""

    inspections: float | None = None  # how many are to be expected
    lowest: float = 0.0
    highest: float = math.inf
    stage_factors: tuple[float, ...] | None = None
    profile: RateProfile | None = None

    def at(self, rate: float) -> Policy:
        spread = rate if self.stage_factors is None else tuple(rate * factor for factor in self.stage_factors)
        return Policy(rate=spread, rate_profile=self.profile)


def optimize_rate(problem: Problem, goal: Goal, visits: Visits, deadline: Deadline) -> Solution[Policy, Metrics]:
    """The `periodic` baseline inspects at a fixed interval for ever, its rate chosen by the same rules."""
    _check_goal(problem, goal)
    check_finite(problem, visits.at(1.0))
    patient = Deadline(deadline.expires_at + _GRACE)
    rate, converged = _best_rate(problem, goal, visits, visits.at, deadline.share(0.5, (0, 2)), patient)
    policy = visits.at(rate)
    metrics = evaluate(problem, policy, patient)

    def periodic(rate: float) -> Policy:
        return Policy(then_every=1 / rate) if rate else Policy()

    baselines = {"none": Evaluated(Policy(), evaluate(problem, Policy(), patient))}
    warnings: tuple[str, ...] = ()
    is_open = goal == "cost" and visits.inspections is None and 0 < 2 * rate <= visits.highest
    if is_open and totals_of(problem, visits.at(2 * rate), patient).cost <= metrics.expected_cost * (1 + 1e-6):
        warnings += ('No higher rate costs more, so this one is only high enough: set "min_gap" to limit it.',)
    try:
        regular = periodic(
            _best_rate(problem, goal, visits, periodic, deadline.share(0.4, (1, 2)), deadline.share(0.6))[0]
        )
        baselines["periodic"] = Evaluated(regular, evaluate(problem, regular, deadline))
    except Refusal:
        warnings += ("There is no periodic baseline: no fixed interval could be priced under this search.",)
    return Solution(policy, metrics, "scan of rates, then Brent's method", converged, baselines, warnings)


def _best_rate(
    problem: Problem,
    goal: Goal,
    visits: Visits,
    policy: Callable[[float], Policy],
    deadline: Deadline,
    patient: Deadline,
) -> tuple[float, bool]:
    @lru_cache(maxsize=4)
    def totals(rate: float) -> Totals:
        deadline.report(min(totals.cache_info().misses, 39), 40)
        return totals_of(problem, policy(rate), patient)

    life = problem.longest_path(lambda _, branch: min(branch.median, 1e30))
    life += max((way.median for way in problem.onsets if way.ever > 0), default=0.0)
    guess = min(max(1 / (min(life, problem.horizon) or 1.0), visits.lowest), visits.highest)
    if visits.inspections is not None:
        return _rate_for_count(lambda rate: totals(rate).inspections, guess, visits), True
    if goal != "cost":
        return visits.highest, True  # a further visit can only find it sooner
    return _cheapest_rate(totals, guess, visits, deadline)


def _rate_for_count(count: Callable[[float], float], guess: float, visits: Visits) -> float:
    wanted = visits.inspections or 0.0
    if wanted == 0 and visits.lowest == 0:
        return 0.0
    factor = 4.0 if count(guess) < wanted else 0.25
    for _ in range(_MAX_STRIDES // 2):
        other = min(max(guess * factor, visits.lowest), visits.highest)
        if (count(guess) - wanted) * (count(other) - wanted) <= 0:
            return float(scipy_optimize.brentq(lambda rate: count(rate) - wanted, guess, other, xtol=1e-10 * other))
        guess = other
    detail = f"no rate within the gap limits makes this many inspections (the nearest makes {count(guess):.4g})"
    raise Refusal("/search/inspections", f"{detail}: change the count, or the gaps")


def _cheapest_rate(
    totals: Callable[[float], Totals], guess: float, visits: Visits, deadline: Deadline
) -> tuple[float, bool]:
    """Scans outward until the spending alone, or the failures alone, cost more than the best; then refines each dip."""

    def cost(rate: float) -> float:
        return score(totals(rate), "cost")

    costs = {rate: cost(rate) for rate in (visits.lowest, guess)}
    failure_cost, bounded = totals(guess).problem.costs.failure, True
    for direction in (1, -1):
        rate = guess
        for _ in range(_MAX_STRIDES):
            previous, rate = rate, min(max(rate * math.exp(direction * _STRIDE), visits.lowest), visits.highest)
            costs[rate] = cost(rate)
            failures = failure_cost * totals(rate).failure
            unavoidable = costs[rate] - failures if direction > 0 else failures
            is_flat = abs(costs[rate] - costs[previous]) <= 1e-7 * costs[rate]
            if direction > 0:  # the first few visits may be nothing beside the cost of failure
                is_flat &= totals(rate).inspections <= totals(previous).inspections * (1 + 1e-3)
            if unavoidable >= min(costs.values()) * (1 - 1e-7) or is_flat or deadline.expired:
                break
        else:
            bounded = False
    rates = sorted(costs)
    for below, rate, above in zip([rates[0], *rates[:-1]], rates, [*rates[1:], rates[-1]], strict=True):
        is_dip = costs[rate] <= min(costs[below], costs[above]) and costs[rate] <= 1.05 * min(costs.values())
        if is_dip and rate > 0 and below < above and not deadline.expired:
            found = scipy_optimize.minimize_scalar(
                cost, bounds=(below, above), method="bounded", options={"xatol": 1e-5 * rate}
            )
            costs[float(found.x)] = float(found.fun)
    return min(sorted(costs), key=costs.__getitem__), bounded and not deadline.expired
