"""Random seasons, judged by a dynamic programme over the whole cycle that assumes nothing about the optimum's form."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from benchmarks.stress.draws import between, pick, time_unit


def draw(rng, max_inspections=14):
    period, steps = time_unit(rng) * between(rng, 1, 12), pick(rng, 1, 2, 2, 3, 4, 6, 12, 30)
    inspections, periods = int(rng.integers(1, max_inspections + 1)), pick(rng, 1, 1, 1, 2, 3, 5)
    widths = rng.dirichlet(np.full(steps, pick(rng, 0.4, 5))) + 1e-4
    rates = np.exp(rng.normal(0, pick(rng, 0.1, 1, 2.5), steps)) * (rng.random(steps) > pick(rng, 0, 0, 0.4))
    return {
        "intensity": {
            "period": period,
            "times": ((widths.cumsum() - widths) / widths.sum() * period).tolist(),
            "rates": (rates * between(rng, 0.003, 30) * inspections / periods / period).tolist(),
        },
        "search": pick(
            rng, {"inspections": inspections, "cycle": periods * period}, {"interval": periods * period / inspections}
        ),
    }


def draw_target(rng):
    """Mostly a lowest availability, near that of some equal gaps, with the count left free."""
    body, count, periods = draw(rng), int(rng.integers(1, 13)), pick(rng, 1, 1, 2, 3)
    cycle = periods * body["intensity"]["period"]
    level = availability(body["intensity"], np.arange(count) * periods / count, periods) ** rng.uniform(1, 1.3)
    rate = (count + rng.random()) / cycle
    search = pick(
        rng,
        *[{"target": {"metric": "availability", "at_least": min(level, 1 - 1e-9)}}] * 4,
        {"target": {"metric": "inspection_rate", pick(rng, "at_most", "at_least"): rate}},
        {"target": {"metric": "availability", pick(rng, "at_most", "at_least"): min(level, 1)}, "inspections": count},
    )
    return body | {"search": search | {"cycle": cycle}}


def _cells(intensity, points):
    """In periods: sorted `points` with every knot between them, and the shocks and uptime of each cell."""
    knots, rates = (
        np.array(intensity["times"]) / intensity["period"],
        np.array(intensity["rates"]) * intensity["period"],
    )
    unrolled = (np.arange(np.floor(points[0]), points[-1] + 1)[:, None] + knots).ravel()
    edges = np.union1d(points, unrolled[(unrolled > points[0]) & (unrolled < points[-1])])
    shocks = np.diff(edges) * rates[np.searchsorted(knots, (edges[1:] + edges[:-1]) / 2 % 1, side="right") - 1]
    return edges, shocks, np.diff(edges) * exprel(-shocks)


def availability(intensity, times, periods):
    """`times` are in periods."""
    times = np.sort(np.asarray(times) % periods)
    edges, shocks, uptime = _cells(intensity, np.append(times, times[0] + periods))
    level = shocks.cumsum() - shocks
    renewal = np.searchsorted(edges, times[np.searchsorted(times, edges[:-1], side="right") - 1])
    return float(np.exp(level[renewal] - level) @ uptime) / periods


def _on_a_grid(intensity, inspections, periods, start, grid):
    edges, shocks, uptime = _cells(intensity, np.concatenate(([start], start + grid, [start + periods])))
    level = shocks.cumsum() - shocks
    gain = np.full((len(edges), len(edges)), -np.inf)
    gain[:-1, 1:] = np.triu(np.exp(np.minimum(level[:, None] - level, 0)) * uptime).cumsum(axis=1)
    gain[np.tril_indices(len(edges), -1)] = -np.inf
    value, origins, at, times = gain[0], [], len(edges) - 1, [start]
    for _ in range(inspections - 1):
        origins.append((value[:, None] + gain).argmax(axis=0))
        value = value[origins[-1]] + gain[origins[-1], np.arange(len(edges))]
    for origin in reversed(origins):
        times.append(edges[at := origin[at]])
    return times


def best_availability(intensity, inspections, periods, rng, points=240, starts=12):
    knots = np.array(intensity["times"]) / intensity["period"]
    grid = np.linspace(0, periods, points + 1)[1:-1]
    found = [
        _on_a_grid(intensity, inspections, periods, start, grid)
        for start in np.concatenate((knots, (np.arange(starts) + rng.random()) / starts))
    ]
    found.sort(key=lambda times: -availability(intensity, times, periods))
    refined = (
        minimize(lambda x: -availability(intensity, x, periods), times, method="Powell", options={"maxfev": 1500}).fun
        for times in found[:2]
    )
    return max(availability(intensity, found[0], periods), -min(refined))


def _is_count_sought(body):
    search = body["search"]
    is_rate_capped = search.get("target", {}).get("metric") == "inspection_rate" and "at_most" in search["target"]
    return not ({"inspections", "interval"} & search.keys() or is_rate_capped)


def score(body, metrics):
    return metrics["inspection_rate"] if _is_count_sought(body) else -metrics["availability"]


def brute_force(body, result, rng):
    """Where the count is sought, the schedule must be the best of its count, and one fewer must miss the target."""
    intensity, policy, target = body["intensity"], result["policy"], body["search"].get("target", {})
    count, periods = len(policy["times"]), round(policy["cycle"] / intensity["period"])

    def best(inspections):
        return (
            best_availability(intensity, inspections, periods, rng)
            if inspections
            else float(not any(intensity["rates"]))
        )

    own, highest = score(body, result["metrics"]), best(count)
    if target.get("metric") == "availability":
        highest = min(highest, target.get("at_most", 1))
    elif "at_most" in target and "inspections" not in body["search"]:
        assert (count + 1) / policy["cycle"] > target["at_most"]
    if not _is_count_sought(body):
        return own, -highest
    assert result["metrics"]["availability"] >= highest * (1 - 1e-4)
    rate = (count - 1) / policy["cycle"]
    suffices = count and (best(count - 1) - 1e-9 if target["metric"] == "availability" else rate) >= target["at_least"]
    return own, rate if suffices else own
