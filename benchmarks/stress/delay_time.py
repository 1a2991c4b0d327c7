"""Random delay-time problems, and a dense scan of intervals."""

import numpy as np

from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.models import delay_time
from schemas.models.delay_time import DelayTimeEvaluateRequest, DelayTimeOptimizeRequest

SCANNED = 500
DIVISORS = 40


def draw(rng):
    return _draw(rng)[0]


def _draw(rng):
    """A body, and an interval of about the right size for it."""
    life = 100 * time_unit(rng)
    scale = life * between(rng, 0.01, 1)
    costs = {"inspection": between(rng, 1e-4, 0.3), "repair": pick(rng, 0.0, between(rng, 0.01, 1.1)), "failure": 1.0}
    body = {"test": {"sensitivity": pick(rng, 1.0, 1 - between(rng, 1e-3, 0.95))}, "costs": costs}
    if rng.random() < 0.35:
        body |= {"defect_rate": between(rng, 0.05, 50) / scale, "delay": distribution(rng, scale, may_never_end=True)}
        body["inspection_time"] = pick(rng, 0.0, costs["inspection"] / body["defect_rate"] * between(rng, 0.01, 0.9))
    else:
        body |= {"onset": distribution(rng, life), "delay": distribution(rng, scale)}
    if rng.random() < 0.2:
        body["search"] = {"max_interval": scale * between(rng, 0.1, 20)}
    return body, scale * between(rng, 0.03, 1.5)


def draw_target(rng):
    """The limit is a metric of some interval that is allowed, so it can be met."""
    body, interval = _draw(rng)
    search = body.pop("search", {})
    interval = min(interval, 0.9 * search.get("max_interval", np.inf))
    problem = DelayTimeEvaluateRequest.model_validate({**body, "policy": {"interval": interval}}).to_engine()
    usual = [("failure_rate", "at_most"), ("detection_probability", "at_least")]
    others = [("inspection_rate", "at_most"), ("failure_rate", "at_least"), ("cost_rate", "at_least")]
    has_costs = rng.random() < 0.7
    metric, side = pick(rng, *usual * 3, *others * has_costs)
    with np.errstate(all="ignore"):
        limit = getattr(delay_time.evaluate(problem, delay_time.Policy(interval)), metric)
    body["search"] = search | {"target": {"metric": metric, side: limit}}
    return body if has_costs else {name: value for name, value in body.items() if name != "costs"}


def brute_force(body, result, rng):
    """The engine evaluates each interval, so that only the searches are compared."""
    request = DelayTimeOptimizeRequest.model_validate(body)
    problem, target, longest = request.to_engine(), request.search.target, request.search.max_interval

    def loss(interval):
        metrics = delay_time.evaluate(problem, delay_time.Policy(interval))
        is_allowed = not longest or (interval or np.inf) <= longest
        return metrics.loss if is_allowed and (target is None or target.to_engine().is_met(metrics)) else np.inf

    given = [each for each in (problem.delay, problem.onset) if each]
    middles = [each.quantile(0.5 * (1 - each.survival_at(np.inf))) for each in given]
    ages = [*middles, sum(middles), *(knot for each in given for knot in each.knots[:4])]
    spread = np.exp(rng.uniform(np.log(min(middles) * 1e-3), np.log(sum(middles) * 30), SCANNED))
    near = (result["policy"]["interval"] or middles[0]) * np.exp(rng.normal(0, 0.15, SCANNED // 4))
    divisors = np.outer(ages, 1 / np.arange(1, DIVISORS)).ravel()
    intervals = sorted([*spread, *near, *divisors, *[longest] * bool(longest)], key=loss)
    least = loss(None)
    for interval in intervals[:4]:
        for width in (2e-2, 4e-3, 8e-4, 1.6e-4):
            interval = min(interval * (1 + width * np.linspace(-1, 1, 11)), key=loss)
        least = min(least, loss(interval))
    return result["metrics"][request.objective.name], least
