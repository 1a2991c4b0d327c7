"""Random damage problems, and a search over limits that knows nothing of the closed form."""

import numpy as np

from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Deadline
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


def brute_force(body, result, rng):
    """Scans constant limits, then perturbs the best of them and the result, period by period, on a coarse grid."""
    request = DamageOptimizeRequest.model_validate(body)
    problem, objective = request.to_engine(), request.search.objective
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
