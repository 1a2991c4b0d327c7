"""Random damage problems, and a search over limits that knows nothing of the closed form."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Deadline, Refusal
from engine.models import damage
from engine.models.damage.evaluate import Evaluator
from schemas.models.damage import DamageOptimizeRequest


def draw(rng):
    unit = time_unit(rng)
    threshold = unit * pick(rng, between(rng, 0.5, 40), float(rng.integers(1, 15)))
    levels, values = np.sort(rng.uniform(0, 1.1 * threshold, 3)), np.sort(rng.uniform(0.7, 1, 3))[::-1]
    table = {"levels": levels.tolist(), "values": values.tolist()}
    return {
        "increment": distribution(rng, unit),
        "threshold": threshold,
        "test": {"specificity": pick(rng, 1.0, 1 - between(rng, 1e-3, 0.5), table)},
        "costs": {"planned": 1.0, "unplanned": pick(rng, between(rng, 0.8, 30), between(rng, 1, 1e6))},
        "search": {"objective": pick(rng, "cost_rate", "cycle_cost_rate")},
    }


def draw_target(rng):
    """The limit is a metric's value under a random constant limit, or between the two optima for the other rate."""
    body = draw(rng)
    objective, problem = body["search"]["objective"], DamageOptimizeRequest.model_validate(body).to_engine()
    other = "cost_rate" if objective == "cycle_cost_rate" else "cycle_cost_rate"
    metric = pick(
        rng, "failure_probability", "failure_probability", "expected_cycle", "expected_cycle", other, objective
    )
    try:
        with np.errstate(all="ignore"):
            free = damage.optimize(problem, objective, Deadline())
            if metric == other:
                rival = damage.optimize(problem, other, Deadline()).metrics
            else:
                limit = np.clip(free.policy.limits[-1] + rng.normal() * problem.moments[0], 0, problem.threshold)
                rival = damage.evaluate(problem, damage.Policy([float(limit)]), Deadline())[0]
        start, end = getattr(free.metrics, metric), getattr(rival, metric)
    except Refusal:
        start, end = 1.0, 0.5
    limit = float(end + rng.uniform(0, 0.5) * (start - end))
    body["search"]["target"] = {"metric": metric, "at_most" if end <= start else "at_least": limit}
    return body


def _under_target(request, result, rng):
    """Shifts constant limits, and the result's after a perturbation, until they just meet the target."""
    problem, objective, target = request.to_engine(), request.search.objective, request.search.target.to_engine()
    evaluator, threshold, step = Evaluator(problem, Deadline()), problem.threshold, problem.moments[0]
    periods = min(int(problem.periods_to_reach(threshold)) + 1, 100)

    def coarse(limits):
        return evaluator.coarse_cycle(damage.Policy(limits.tolist())).metrics(problem)

    def exact(limits):
        return evaluator.evaluate(damage.Policy(limits.tolist()))[0]

    def shifted(limits, low, high, metrics_of):
        found = [(np.inf, limits)]

        def excess(shift):
            if target.is_met(metrics := metrics_of(limits + shift)):
                found.append((getattr(metrics, objective), limits + shift))
            return target.excess(metrics) or -1e-300

        with suppress(ValueError):
            brentq(excess, low, high, xtol=1e-7 * step, maxiter=12, disp=False)
        return min(found, key=lambda each: each[0])

    levels, returned = np.linspace(0, threshold, 11), np.array(result["policy"]["limits"])
    constant = min((shifted(np.zeros(1), *ends, coarse) for ends in pairwise(levels)), key=lambda each: each[0])
    best = shifted(np.pad(returned, (0, max(periods - returned.size, 0)), mode="edge"), -step, step, coarse)
    for size in np.geomspace(1, 0.03, 12) * step:
        count = best[1].size
        tilt, noise = np.linspace(-1, 1, count) * rng.normal(), rng.normal(size=count) * (rng.random(count) < 0.2)
        best = min(
            best, shifted(best[1] + size * pick(rng, tilt, noise), -size, size, coarse), key=lambda each: each[0]
        )
    return min(shifted(limits, -0.01 * step, 0.01 * step, exact)[0] for _, limits in (constant, best))


def brute_force(body, result, rng):
    """Scans constant limits, then perturbs the best of them and the result, period by period, on a coarse grid."""
    request = DamageOptimizeRequest.model_validate(body)
    problem, objective = request.to_engine(), request.search.objective
    if request.search.target:
        with np.errstate(all="ignore"):
            return result["metrics"][objective], _under_target(request, result, rng)
    evaluator, threshold = Evaluator(problem, Deadline()), problem.threshold

    def coarse_rate(limits):
        return getattr(evaluator.coarse_cycle(damage.Policy(limits.tolist())).metrics(problem), objective)

    with np.errstate(all="ignore"):
        periods = min(int(problem.periods_to_reach(threshold)) + 1, 100)
        constant = min((np.full(periods, limit) for limit in np.linspace(0, threshold, 21)), key=coarse_rate)
        returned = np.array(result["policy"]["limits"])
        found = []
        for limits in (constant, np.pad(returned, (0, max(periods - returned.size, 0)), mode="edge")):
            rate = coarse_rate(limits)
            for size in np.geomspace(1, 0.02, 30) * problem.moments[0]:
                shift, tilt = rng.normal(size=2)
                noise = rng.normal(size=limits.size) * (rng.random(limits.size) < 0.2)
                perturbed = limits + size * pick(rng, shift, shift + tilt * np.linspace(-1, 1, limits.size), noise)
                if (perturbed_rate := coarse_rate(perturbed)) < rate:
                    limits, rate = perturbed, perturbed_rate
            found.append(getattr(evaluator.evaluate(damage.Policy(limits.tolist()))[0], objective))
    return result["metrics"][objective], min(found)
