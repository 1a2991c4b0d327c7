"""The best times, or the best rate of random visits, with their baselines."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from scipy.optimize import brentq, minimize_scalar

from engine.core import Deadline, Evaluated, Refusal, Schedule, Solution, Target
from engine.models.stages.evaluate import Totals, check_finite, evaluate, shortest_time, totals_of
from engine.models.stages.objective import FEW_TESTS, StagesObjective, implied_cost_ratio
from engine.models.stages.problem import Branch, Goal, Metrics, Policy, Problem, RateProfile
from engine.search import Constraints, Window, best_schedule
from engine.search.targets import best_schedule_meeting

GRACE_SECONDS = 3.0  # past the deadline in which an evaluation that is under way may finish
_SEARCH_SHARE, _RATE_SHARE = 0.75, 0.5  # of the time: the rest is for evaluating the answer and its baselines
_BASELINE_SHARE, _BASELINE_LIMIT = 0.4, 0.6  # of the time then left: the periodic scan stops, and is abandoned
_TAIL, _BULK = 1e-6, 0.3  # tests are planned until the onset or the stays reach this tail, and the other its bulk
_COSTLY, _MAX_TAIL_FACTOR = 1000, 1e4  # above this cost ratio, the tail is followed further in proportion
_MAX_LIFE = 1e30  # keeps the range of a search finite
_MAX_DOUBLINGS, _USUAL_EVALUATIONS = 60, 40  # of the rate, in each direction; and the total that progress assumes
_COST_TOLERANCE, _COUNT_TOLERANCE, _RATE_TOLERANCE = 1e-7, 1e-3, 1e-5  # relative changes that end the scan of rates
_NEAR_BEST = 1.05  # a local minimum of the scan is refined if it is within this factor of the best
_MULTIMODAL = "Several fixed sojourns make many local optima of similar value: a slightly better schedule may exist."


def optimize(
    problem: Problem, goal: Goal, constraints: Constraints, deadline: Deadline, target: Target | None = None
) -> Solution[Policy, Metrics]:
    """The best schedule under the constraints and any target, with the `periodic` and `none` baselines."""
    check_goal(problem, goal, target)
    search = partial(_best_schedule, problem, goal, constraints, deadline.extended(GRACE_SECONDS))
    if target is None:
        return search(None, deadline)
    is_unbounded = (
        constraints.count is None and not (constraints.min_gap or constraints.step) and wants_ever_more(problem, goal)
    )
    return target.solve(None if is_unbounded else partial(search, None), partial(search, target), deadline)


def wants_ever_more(problem: Problem, goal: Goal) -> bool:
    """Whether a further inspection always helps, and costs nothing."""
    return goal != "cost" or bool(problem.costs.failure and not problem.cost_ratio)


def _best_schedule(
    problem: Problem, goal: Goal, constraints: Constraints, grace: Deadline, target: Target | None, deadline: Deadline
) -> Solution[Policy, Metrics]:
    last = _last_useful_time(problem, constraints, target)

    def policy(schedule: Schedule) -> Policy:
        return Policy(schedule.times, schedule.then_every)

    objective = StagesObjective(problem, goal, last, constraints.count, grace, target)
    window, share = Window(0.0, last, is_horizon=problem.horizon < math.inf), deadline.share(_SEARCH_SHARE, (0, 1))
    search = partial(best_schedule, objective)
    if target is not None:
        search = partial(best_schedule_meeting, target, objective, objective.of_metric(target.metric))
    found = search(window, constraints, share, lambda each: evaluate(problem, policy(each), grace))
    baselines = {name: Evaluated(policy(each.policy), each.metrics) for name, each in found.baselines.items()}
    is_multimodal = objective.gap_kinks.size > 1 and len(found.policy.times) > FEW_TESTS and not constraints.periodic
    warnings = (*found.warnings, _MULTIMODAL) if is_multimodal else found.warnings
    return Solution(policy(found.policy), found.metrics, found.method, found.converged, baselines, warnings)


def check_goal(problem: Problem, goal: Goal, target: Target | None = None) -> None:
    """Refuses an objective or a target that is infinite."""
    is_targeted = target is not None and target.metric == "expected_lead_time"
    for index, stage in problem.hidden.items():
        if (
            (goal == "lead_time" or is_targeted)
            and stage.positive_probability > 0
            and problem.time_left[index] == math.inf
        ):
            detail = f"the mean time from /stages/{index} to failure is infinite, and so is the lead time"
            field = "objective" if goal == "lead_time" else "target/metric"
            raise Refusal(f"/search/{field}", f"{detail}: choose another {field.removeprefix('target/')}")


def _last_useful_time(problem: Problem, constraints: Constraints, target: Target | None = None) -> float:
    """The horizon, or an earlier time by which nearly every life has ended."""
    if constraints.until_horizon:
        return problem.horizon

    def ended_by(onsets_left: float, stays_left: float) -> float:
        def stay(index: int, branch: Branch) -> float:
            is_bounded = branch.end_probability == 1 or problem.horizon == math.inf
            return branch.tail_age(stays_left) if is_bounded else math.inf

        return max((each.tail_age(onsets_left) for each in problem.onsets), default=0.0) + problem.longest_path(stay)

    tail = _TAIL / min(max(problem.cost_ratio, implied_cost_ratio(target), _COSTLY) / _COSTLY, _MAX_TAIL_FACTOR)
    useful = max(ended_by(tail, _BULK), ended_by(_BULK, 100 * tail if problem.onsets else tail))
    room = ((constraints.count or 0) + 1) * (constraints.min_gap + (constraints.step or 0.0))
    return min((min(useful, _MAX_LIFE) or shortest_time(problem)) + room, problem.horizon)


@dataclass(frozen=True)
class RateSearch:
    """The random visits to choose among: one rate per unit time, spread over stages and ages as given."""

    inspections: float | None = None  # their expected number
    min_rate: float = 0.0
    max_rate: float = math.inf
    stage_factors: tuple[float, ...] | None = None
    profile: RateProfile | None = None

    def policy(self, rate: float) -> Policy:
        rates = rate if self.stage_factors is None else tuple(rate * factor for factor in self.stage_factors)
        return Policy(rate=rates, rate_profile=self.profile)

    def clip(self, rate: float) -> float:
        return min(max(rate, self.min_rate), self.max_rate)


def optimize_rate(problem: Problem, goal: Goal, search: RateSearch, deadline: Deadline) -> Solution[Policy, Metrics]:
    """The best rate of visits. The `periodic` baseline is the best fixed interval under the same search."""
    check_goal(problem, goal)
    check_finite(problem, search.policy(1.0))
    grace = deadline.extended(GRACE_SECONDS)
    rate, converged = _best_rate(problem, goal, search, search.policy, deadline.share(_RATE_SHARE, (0, 2)), grace)
    metrics = evaluate(problem, search.policy(rate), grace)

    def periodic(rate: float) -> Policy:
        return Policy(then_every=1 / rate) if rate else Policy()

    baselines = {"none": Evaluated(Policy(), evaluate(problem, Policy(), grace))}
    warnings: tuple[str, ...] = ()
    is_open = goal == "cost" and search.inspections is None and 0 < 2 * rate <= search.max_rate
    if is_open and totals_of(problem, search.policy(2 * rate), grace).cost <= metrics.expected_cost * (1 + 1e-6):
        warnings += ('No higher rate costs more, so this one is only high enough: set "min_gap" to limit it.',)
    try:
        share, limit = deadline.share(_BASELINE_SHARE, (1, 2)), deadline.share(_BASELINE_LIMIT)
        baseline = periodic(_best_rate(problem, goal, search, periodic, share, limit)[0])
        baselines["periodic"] = Evaluated(baseline, evaluate(problem, baseline, deadline))
    except Refusal:
        warnings += ("There is no periodic baseline: no fixed interval could be evaluated under this search.",)
    return Solution(search.policy(rate), metrics, "scan of rates, then Brent's method", converged, baselines, warnings)


def _best_rate(
    problem: Problem, goal: Goal, search: RateSearch, policy: Callable[[float], Policy], soft: Deadline, hard: Deadline
) -> tuple[float, bool]:
    """The rate, and whether it converged. The scan stops at the `soft` deadline; an evaluation refuses at `hard`."""

    @lru_cache(maxsize=4)
    def totals(rate: float) -> Totals:
        soft.report(min(totals.cache_info().misses, _USUAL_EVALUATIONS - 1), _USUAL_EVALUATIONS)
        return totals_of(problem, policy(rate), hard)

    guess = search.clip(typical_rate(problem))
    if search.inspections is not None:
        return _rate_for_count(lambda rate: totals(rate).inspections, search.inspections, guess, search), True
    if goal != "cost":
        return search.max_rate, True  # a further visit can only find it sooner
    return _cheapest_rate(totals, guess, search, soft)


def typical_rate(problem: Problem) -> float:
    """About one visit in a life."""
    life = problem.longest_path(lambda _, branch: min(branch.median, _MAX_LIFE))
    life += max((branch.median for branch in problem.onsets if branch.end_probability > 0), default=0.0)
    return 1 / (min(life, problem.horizon) or 1.0)


def _rate_for_count(count: Callable[[float], float], wanted: float, guess: float, search: RateSearch) -> float:
    if wanted == 0 and search.min_rate == 0:
        return 0.0
    factor = 4.0 if count(guess) < wanted else 0.25
    for _ in range(_MAX_DOUBLINGS // 2):
        other = search.clip(guess * factor)
        if (count(guess) - wanted) * (count(other) - wanted) <= 0:
            return float(brentq(lambda rate: count(rate) - wanted, guess, other, xtol=1e-10 * other))
        guess = other
    detail = f"no rate within the gap limits makes this many inspections (the nearest makes {count(guess):.4g})"
    raise Refusal("/search/inspections", f"{detail}: change the count, or the gaps")


def _cheapest_rate(
    totals: Callable[[float], Totals], guess: float, search: RateSearch, deadline: Deadline
) -> tuple[float, bool]:
    """Scans outward until the tests alone, or the failures alone, cost more than the best; refines each minimum."""
    costs = {rate: totals(rate).cost for rate in (search.min_rate, guess)}
    failure_cost, bounded = totals(guess).problem.costs.failure, True
    for factor in (2.0, 0.5):
        rate = guess
        for _ in range(_MAX_DOUBLINGS):
            previous, rate = rate, search.clip(rate * factor)
            costs[rate], failures = totals(rate).cost, failure_cost * totals(rate).failure
            lower_bound = costs[rate] - failures if factor > 1 else failures
            is_flat = abs(costs[rate] - costs[previous]) <= _COST_TOLERANCE * costs[rate]
            if factor > 1:  # the first few visits may cost nothing beside a failure
                is_flat &= totals(rate).inspections <= totals(previous).inspections * (1 + _COUNT_TOLERANCE)
            if lower_bound >= min(costs.values()) * (1 - _COST_TOLERANCE) or is_flat or deadline.expired:
                break
        else:
            bounded = False
    rates = sorted(costs)
    for below, rate, above in zip([rates[0], *rates[:-1]], rates, [*rates[1:], rates[-1]], strict=True):
        is_minimum = costs[rate] <= min(costs[below], costs[above], _NEAR_BEST * min(costs.values()))
        if is_minimum and rate > 0 and below < above and not deadline.expired:
            found = minimize_scalar(
                lambda x: totals(x).cost,
                bounds=(below, above),
                method="bounded",
                options={"xatol": _RATE_TOLERANCE * rate},
            )
            costs[float(found.x)] = float(found.fun)
    return min(sorted(costs), key=costs.__getitem__), bounded and not deadline.expired
