"""Random replacement problems, and a dense scan of ages and intervals that sums every interval one by one."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from benchmarks.stress import replacement_options as further
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.models import replacement
from schemas.models.replacement import ReplacementOptimizeRequest

MAX_TERMS = 3_000


def draw(rng):
    scale = 100 * time_unit(rng)
    planned = pick(rng, None, *[between(rng, 1e-5, 1.5)] * 2, *[between(rng, 0.02, 1)] * 2)
    costs = {"planned": planned, "unplanned": 1.0}
    if rng.random() < 0.35:
        return {"lifetime": distribution(rng, scale, may_never_end=rng.random() < 0.2), "costs": costs}
    interval = pick(rng, None, None, scale * between(rng, 1e-3, 2))
    downtime = pick(rng, 0.0, *[between(rng, 0.3, 1e3) / scale] * 9)
    return {
        "lifetime": distribution(rng, scale, may_never_end=interval is not None),
        "failures": "hidden",
        "test": {"specificity": pick(rng, 1.0, 1 - between(rng, 1e-4, 0.6))},
        "costs": costs | {"inspection": between(rng, 1e-4, 1), "downtime": downtime},
        "search": {"interval": interval},
    }


draw_target = further.draw


def brute_force(body, result, rng):
    """The engine evaluates the scan's best policy, so that only the searches are compared."""
    request = ReplacementOptimizeRequest.model_validate(body)
    problem = request.to_engine()
    with np.errstate(all="ignore"):
        if further.applies(request):
            return further.brute_force(request, result, rng)
        table = tabulate(problem.lifetime)
        if not problem.hidden:
            policies = _evident_policies(problem, *table)
        elif request.search.interval:
            policies = _policies_at(problem, table, request.search.interval)[1]
        else:
            policies = _hidden_policies(problem, table, rng)
        return result["metrics"]["cost_rate"], min(replacement.evaluate(problem, each).cost_rate for each in policies)


def tabulate(lifetime):
    """Ages, and the mean time worked by each."""
    marks = lifetime.inverse(np.geomspace(1e-9, 25, 3_000))
    marks, knots = marks[np.isfinite(marks)], np.array(lifetime.knots)
    spaced = np.geomspace(marks[-1] * 1e-10, marks[-1] * 100, 30_000)
    ages = np.unique(np.concatenate(([0], marks, spaced, knots, np.nextafter(knots, 0))))
    return ages, cumulative_trapezoid(lifetime.survival(ages), ages, initial=0)


def hidden_rates(problem, table, interval, terms):
    """The cost rate for an age of 1, 2, … `terms` intervals, and that of replacing only on a positive test."""
    costs, times = problem.costs, np.arange(terms + 1) * interval
    passing = problem.specificity ** np.arange(terms)
    running = passing * problem.lifetime.survival(times[:-1] * (1 + 1e-15))
    cycles = interval * running.cumsum()
    downtimes = cycles - (passing * np.diff(np.interp(times, *table))).cumsum()
    never = costs.unplanned + costs.inspection * running.cumsum() + costs.downtime * downtimes
    aged = never - running * (costs.inspection + costs.unplanned - (costs.planned or 0))
    return aged / cycles, never[-1] / cycles[-1]


def _evident_policies(problem, ages, worked):
    if problem.costs.planned is None:
        return [replacement.Policy()]
    failed = problem.lifetime.cdf(ages[1:])
    rates = (problem.costs.planned * (1 - failed) + problem.costs.unplanned * failed) / worked[1:]
    return [replacement.Policy(), replacement.Policy(float(ages[1 + rates.argmin()]))]


def _policies_at(problem, table, interval):
    terms = int(min(table[0][-1] / 100 / interval + 2, MAX_TERMS))
    aged, never = hidden_rates(problem, table, interval, terms)
    if problem.costs.planned is None:
        return never, [replacement.Policy(None, interval)]
    age = interval * (1 + int(aged.argmin()))
    return min(never, aged.min()), [replacement.Policy(None, interval), replacement.Policy(age, interval)]


def _hidden_policies(problem, table, rng):
    median = problem.lifetime.quantile(0.5)
    divisors = np.outer(problem.lifetime.knots, 1 / np.arange(1, 200)).ravel()
    intervals = np.append(median * np.exp(rng.uniform(np.log(5e-4), np.log(50), 1_500)), divisors)
    rates = [_policies_at(problem, table, interval)[0] for interval in intervals]
    policies = [replacement.Policy()]
    for interval in intervals[np.argsort(rates)[:6]]:
        for width in (2e-2, 2e-3, 2e-4):
            nearby = interval * (1 + width * np.linspace(-1, 1, 21))
            interval = min(nearby, key=lambda each: _policies_at(problem, table, each)[0])
        policies += _policies_at(problem, table, float(interval))[1]
    return policies


def score(body, metrics):
    """The objective, lower being better."""
    return further.loss(body.get("failures") == "hidden", metrics)
