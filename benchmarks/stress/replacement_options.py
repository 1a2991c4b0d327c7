"""Replacement problems with targets, limits, discounting, misses or minimal repair, and a constrained brute force.

Tables of every age and of every count of intervals, summed term by term, pick the candidates. Each is then zoomed in on
with the engine's `evaluate`, so that only the searches are compared.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from benchmarks.stress.draws import between, distribution, pick, time_unit
from benchmarks.stress.targets import Reachable
from engine.models import replacement
from engine.models.replacement import Policy
from schemas.models.replacement import ReplacementOptimizeRequest, ReplacementProblem

MAX_TERMS = 1_000
CANDIDATES = 5


def draw(rng):
    """The limit is the metric of a random policy, so that it can be met. One problem in six has no target."""
    scale, is_hidden = 100 * time_unit(rng), rng.random() < 0.65
    is_minimal = not is_hidden and rng.random() < 0.4
    has_target, search = rng.random() < 5 / 6, {}
    planned = between(rng, 0.3, 30) if is_minimal else pick(rng, between(rng, 1e-3, 1.5), between(rng, 0.05, 1))
    body = {"lifetime": distribution(rng, scale), "costs": {"planned": planned, "unplanned": 1.0}}
    if rng.random() < 0.5:
        body["discount_rate"] = between(rng, 1e-3, 4) / scale
        body["lifetime"] = distribution(rng, scale, may_never_end=not has_target)
    if rng.random() < 0.25:
        search["max_interval"] = scale * between(rng, 0.01 if is_hidden else 0.1, 3)
    latest = min(search.get("max_interval", math.inf), 2 * scale)
    policy = Policy(latest * between(rng, 0.05, 1))
    if is_minimal:
        body["repair"] = "minimal"
    if is_hidden:
        test = {
            "specificity": pick(rng, 1.0, 1 - between(rng, 1e-4, 0.3)),
            "sensitivity": pick(rng, 1.0, rng.uniform(0.1, 1)),
        }
        costs = {
            "inspection": between(rng, 1e-3, 0.5),
            "downtime": pick(rng, 0.0, *[between(rng, 0.3, 100) / scale] * 3),
        }
        body |= {
            "failures": "hidden",
            "test": test,
            "costs": costs | {"planned": pick(rng, None, planned, planned), "unplanned": 1.0},
        }
        interval = latest * between(rng, 3e-3, 0.5)
        policy = Policy(math.ceil(scale * between(rng, 0.1, 2) / interval) * interval, interval)
        if rng.random() < 0.15:
            search["interval"] = interval
    if has_target:
        if rng.random() < 0.2:
            del body["costs"]
        if is_hidden and body.get("costs", {}).get("planned") is None:
            policy = Policy(None, policy.interval)
        search["target"] = _target(rng, body, policy)
        if not is_minimal:  # the random age may lie past the end of a mended unit's lifetime
            return Reachable(body | {"search": search})
    return body | {"search": search}


def _target(rng, body, policy):
    usual = [("failure_rate", "at_most")] * 3 + [("expected_cycle", pick(rng, "at_least", "at_most"))]
    if "failures" in body:
        usual = usual[2:] + [("availability", "at_least")] * 5 + [("inspection_rate", "at_most")]
    with np.errstate(all="ignore"):
        metrics = vars(replacement.evaluate(ReplacementProblem.model_validate(body).to_engine(), policy))
    known = [name for name, value in metrics.items() if value is not None and value < 1e30]
    metric, side = pick(rng, *usual)
    if rng.random() < 0.15 or metric not in known:
        metric, side = pick(rng, *known), pick(rng, "at_least", "at_most")
    limit = metrics[metric] * (1 + 1e-6 if side == "at_most" else 1 - 1e-6)
    return {"metric": metric, side: min(limit, 1.0) if metric == "availability" else limit}


def applies(request):
    """Whether the problem has anything that the plain brute force does not know."""
    limits = request.search.target or request.search.max_interval
    return bool(limits or request.discount_rate or request.test.sensitivity < 1 or request.repair == "minimal")


def loss(is_hidden, metrics):
    if metrics["cost_rate"] is not None:
        return metrics["cost_rate"]
    return metrics["inspection_rate"] if is_hidden else 1 / (metrics["expected_cycle"] or math.inf)


def brute_force(request: ReplacementOptimizeRequest, result, rng):
    """The answer's loss, and the lowest that was found within the target and the limit."""
    search = _Search(request)
    if search.problem.hidden:
        search.try_intervals(rng)
    else:
        search.try_ages()
    return loss(search.problem.hidden, result["metrics"]), search.lowest


def tabulate(lifetime, rate):
    """Ages, and the discounted time worked by each."""
    marks = lifetime.inverse(np.geomspace(1e-9, 25, 3_000))
    marks, knots = marks[np.isfinite(marks)], np.array(lifetime.knots)
    spaced = np.geomspace(marks[-1] * 1e-10, marks[-1] * 100, 30_000)
    ages = np.unique(np.concatenate(([0], marks, spaced, knots, np.nextafter(knots, 0))))
    return ages, cumulative_trapezoid(lifetime.survival(ages) * np.exp(-rate * ages), ages, initial=0)


def hidden_metrics(problem, worked_by, interval, terms):
    """Every metric for an age of 1, 2, … `terms` intervals. `worked_by(times, rate)` is ∫ e^(−rate·t)·S up to each."""
    costs, rate, times = problem.costs, problem.discount_rate, np.arange(terms + 1) * interval
    passed, survival = problem.specificity ** np.arange(terms), problem.lifetime.survival(times * (1 + 1e-15))
    working, failing = passed * survival[1:], passed * -np.diff(survival)
    failed = lfilter([1], [1, problem.sensitivity - 1], failing)
    reached, factors = working + failed, np.exp(-rate * times)
    spans = factors[:-1] * -np.expm1(-rate * interval) / rate if rate else interval
    cycle, length = interval * reached.cumsum(), (spans * reached).cumsum()
    worked, worked_now = ((passed * np.diff(worked_by(times, each))).cumsum() for each in (0.0, rate))
    positive = problem.sensitivity * failed + (1 - problem.specificity) * working
    tests = factors[1:] * (costs.inspection * reached + costs.unplanned * positive)
    cost = (
        tests.cumsum() - tests + factors[1:] * reached * (costs.planned or 0) + costs.downtime * (length - worked_now)
    )
    return {
        "cost_rate": cost / length,
        "expected_cycle": cycle,
        "availability": worked / cycle,
        "failure_rate": failing.cumsum() / cycle,
        "inspection_rate": (reached.cumsum() - reached) / cycle,
        "present_value": cost / length / rate if rate else None,
    }


class _Search:
    def __init__(self, request):
        self.problem, self.interval = request.to_engine(), request.search.interval
        self.limit, self.lowest = request.search.max_interval or math.inf, math.inf
        self.target = request.search.target and request.search.target.to_engine()
        self.tables = {rate: tabulate(self.problem.lifetime, rate) for rate in {0.0, self.problem.discount_rate}}

    def rank(self, policy):
        metrics = replacement.evaluate(self.problem, policy)
        excess, value = self.target.excess(metrics) if self.target else 0, loss(self.problem.hidden, vars(metrics))
        if excess <= 0 and policy.visit_interval <= self.limit:
            self.lowest = min(self.lowest, value)
        return max(excess, 0), value

    def zoom(self, policy_at, x, width):
        for _ in range(7):
            nearby = np.minimum(x * np.exp(width * np.linspace(-1, 1, 9)), self.limit).tolist()
            x, width = min(nearby, key=lambda each: self.rank(policy_at(each))), width / 4

    def excesses(self, metrics):
        if self.target is None:
            return np.zeros(metrics["cost_rate"].shape)
        return self.target.sign * (metrics[self.target.metric] - self.target.limit)

    def try_ages(self):
        problem, rate = self.problem, self.problem.discount_rate
        self.rank(Policy())
        if problem.costs.planned is None:
            return
        ages = self.tables[0.0][0]
        log_survival = problem.lifetime.log_survival(np.nextafter(ages, 0))
        failures, reached = (
            (-log_survival, 1) if problem.minimal_repair else (-np.expm1(log_survival), np.exp(log_survival))
        )
        cycle, length = self.tables[0.0][1], self.tables[rate][1]
        if problem.minimal_repair:
            cycle, length = ages, -np.expm1(-rate * ages) / rate if rate else ages
        factors = np.exp(-rate * ages)
        cost = problem.costs.planned * reached * factors
        if problem.costs.unplanned:
            cost = cost + problem.costs.unplanned * cumulative_trapezoid(factors, failures, initial=0)
        metrics = {"cost_rate": cost / length, "present_value": cost / length / rate, "expected_cycle": cycle}
        metrics |= {"failure_rate": failures / cycle, "availability": 1 + 0 * ages, "inspection_rate": 0 * ages}
        is_allowed = (self.excesses(metrics) <= 0) & (ages > 0) & (ages <= self.limit) & np.isfinite(cost)
        self.zoom(Policy, ages[np.where(is_allowed, cost / length, np.inf).argmin()] or ages[1], 4e-3)

    def try_intervals(self, rng):
        median = self.problem.lifetime.quantile(0.5 * (1 - self.problem.panels.never_fails))
        self.rank(Policy(None, self.interval))
        if self.interval:
            intervals = np.array([self.interval])
        else:
            divisors = np.outer(self.problem.lifetime.knots, 1 / np.arange(1, 40)).ravel()
            spaced = median * np.geomspace(5e-4, 50, 500) * rng.uniform(0.9, 1.1)
            intervals = np.unique(np.minimum(np.append(spaced, divisors), self.limit))
            some = np.minimum(np.append(spaced[::4], divisors[:80]), self.limit).tolist()
            self.zoom(lambda each: Policy(None, each), min(some, key=lambda each: self.rank(Policy(None, each))), 0.1)
        if self.problem.costs.planned is not None:
            self.try_counts(intervals)

    def try_counts(self, intervals):
        def worked_by(times, rate):
            return np.interp(times, *self.tables[rate])

        tables = [hidden_metrics(self.problem, worked_by, each, MAX_TERMS) for each in intervals]
        costs, excesses = (
            np.array([each["cost_rate"] for each in tables]),
            np.array([self.excesses(each) for each in tables]),
        )
        allowed = np.where(excesses <= 0, costs, np.inf)
        share = excesses[:-1] / (excesses[:-1] - excesses[1:])
        at_limit = np.where(np.diff(excesses <= 0, axis=0), costs[:-1] + share * np.diff(costs, axis=0), np.inf)
        allowed[:-1] = np.fmin(allowed[:-1], at_limit)
        for column in np.argsort(allowed.min(axis=0), kind="stable")[:CANDIDATES].tolist():
            if self.interval:
                self.rank(Policy((column + 1) * self.interval, self.interval))
            else:
                start = intervals[allowed[:, column].argmin()]
                self.zoom(lambda each, count=column + 1: Policy(count * each, each), start, 0.04)
