"""Readings drawn from known chains and trends, and their likelihoods by the textbook's formulas."""

from itertools import groupby, pairwise

import numpy as np
from scipy import linalg, stats


def draw_states(seed, rates, units, visits, gap=1.0, misreadings=None, exact=(), ratios=None, covariate=None):
    """`rates`, `misreadings` and `ratios` are by pair of states. `covariate(rng)` draws each reading's "z"."""
    rng, readings = np.random.default_rng(seed), []
    for unit in range(units):
        state, time, seen = 0, 0.0, 0
        for _ in range(visits):
            z = covariate(rng) if covariate else 0
            readings.append({"unit": f"U{unit}", "time": time, "state": seen, **({"z": z} if covariate else {})})
            due = time + gap * rng.uniform(0.5, 1.5)
            if not any(left == state for left, _ in rates) and state in exact:
                break
            while True:
                own = {
                    to: rate * (ratios or {}).get((left, to), 1) ** z
                    for (left, to), rate in rates.items()
                    if left == state
                }
                wait, to = min(((rng.exponential(1 / rate), to) for to, rate in own.items()), default=(np.inf, None))
                if time + wait > due:
                    time = due
                    break
                time, state = time + wait, to
                if state in exact:
                    break
            seen, draw = state, rng.random()
            for (true, mistaken), chance in (misreadings or {}).items():
                if true == state and draw >= 0 > (draw := draw - chance):
                    seen = mistaken
    body = {
        "states": list(range(1 + max(max(pair) for pair in rates))),
        "moves": list(map(list, rates)),
        "misreadings": list(map(list, misreadings or {})),
        "exact": list(exact),
    }
    return body | {"covariates": ["z"] if covariate else [], "readings": readings}


def by_unit(readings):
    ordered = sorted(readings, key=lambda each: (str(each["unit"]), each["time"]))
    return [list(own) for _, own in groupby(ordered, key=lambda each: each["unit"])]


def states_likelihood(body, result):
    """One reading after another, with scipy's matrix exponential."""
    names = [str(name) for name in body["states"]]
    exact = [names.index(str(name)) for name in body.get("exact", ())]
    shows, total = np.eye(len(names)), 0.0
    for each in result["misreadings"]:
        state = names.index(each["state"])
        shows[state, names.index(each["seen"])] = each["probability"]
        shows[state, state] -= each["probability"]
    for history in by_unit(body["readings"]):
        chances = np.eye(len(names))[names.index(str(history[0]["state"]))]
        for before, after in pairwise(history):
            rates, seen = np.zeros((len(names), len(names))), names.index(str(after["state"]))
            for each in result["rates"]:
                rates[names.index(each["from"]), names.index(each["to"])] = each["rate"]
            for each in result["hazard_ratios"]:
                rates[names.index(each["from"]), names.index(each["to"])] *= each["ratio"] ** before[each["covariate"]]
            unrecorded = rates * ~np.isin(range(len(names)), exact) - np.diag(rates.sum(axis=1))
            chances = chances @ linalg.expm(unrecorded * (after["time"] - before["time"]))
            if seen in exact and before["state"] != after["state"]:
                chances = np.eye(len(names))[seen] * (chances @ rates[:, seen])
            else:
                chances = chances * shows[:, seen]
            total += np.log(chances.sum())
            chances /= chances.sum()
    return total


def draw_levels(seed, units, visits, mean=-0.2, sd=0.05, volatility=0.1, noise=0.1, is_even=False):
    rng, readings = np.random.default_rng(seed), []
    for unit in range(units):
        gaps = np.ones(visits) if is_even else rng.uniform(0.3, 1.7, visits)
        steps = rng.normal(mean, sd) * gaps + rng.normal(0, volatility, visits) * np.sqrt(gaps)
        levels = rng.normal(10, 1) + steps.cumsum() + rng.normal(0, noise, visits)
        pairs = zip(gaps.cumsum().tolist(), levels.tolist(), strict=True)
        readings += [{"unit": f"U{unit}", "time": time, "level": level} for time, level in pairs]
    return {"readings": readings}


def levels_likelihood(body, mean, sd, volatility, noise):
    """The dense normal density of each unit's differences from its first reading."""
    total = 0.0
    for first, *later in by_unit(body["readings"]):
        if later:
            times, changes = np.array(
                [(each["time"] - first["time"], each["level"] - first["level"]) for each in later]
            ).T
            covariance = sd**2 * np.outer(times, times) + volatility**2 * np.minimum.outer(times, times)
            total += stats.multivariate_normal.logpdf(
                changes, mean * times, covariance + noise**2 * (1 + np.eye(times.size))
            )
    return total
