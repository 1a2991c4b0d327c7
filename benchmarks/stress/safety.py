"""Random safety functions, and an enumeration of their intervals by the model's definition."""

import itertools
import math

import numpy as np
from scipy.special import bdtrc

from benchmarks.stress.draws import between, pick, time_unit
from benchmarks.stress.targets import Reachable

_VOTES = ("1oo1", "1oo1", "1oo2", "1oo2", "2oo2", "2oo3", "1oo3", "2oo4", "3oo5")
_MAX_MULTIPLES = {1: 200, 2: 36, 3: 11}  # by the number of tests, so that all policies can be enumerated
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def draw(rng):
    """With a limit on the PFD that some policy just meets."""
    body = _problem(rng)
    limit = metrics(body, _any_policy(body, rng))["pfd"] * (1 + 1e-6)
    body["search"]["target"] = {"metric": "pfd", "at_most": min(limit, 1.0)}
    return body


def draw_target(rng):
    """With a target on any metric, in either direction."""
    body = _problem(rng)
    if rng.random() < 0.3:
        body["tests"] = [{"name": each["name"]} for each in body["tests"]]
    found = metrics(body, _any_policy(body, rng))
    name = pick(rng, *found, "pfd")
    is_upper = (rng.random() < 0.85) == (name not in ("sil", "risk_reduction_factor"))
    limit = found[name] if name == "sil" else found[name] * (1 + (1e-6 if is_upper else -1e-6))
    body["search"]["target"] = {"metric": name, "at_most" if is_upper else "at_least": limit}
    return Reachable(body)


def _problem(rng):
    mission, count = between(rng, 1, 300) * time_unit(rng), pick(rng, 1, 2, 2, 2, 3)
    tests = [{"name": f"test {index}", "cost": between(rng, 1, 30) * 10**index} for index in range(count)]
    subsystems = [_subsystem(rng, index, mission, tests) for index in range(rng.integers(1, 4))]
    longest = mission * pick(rng, 1.0, rng.uniform(0.1, 1))
    search = {"max_interval": longest}
    if rng.random() < 0.6:
        search["step"] = longest / (rng.integers(4, _MAX_MULTIPLES[count]) + pick(rng, 0.0, rng.random()))
    return {"tests": tests, "mission": mission, "subsystems": subsystems, "search": search}


def _subsystem(rng, index, mission, tests):
    shares = [pick(rng, 1.0, *rng.uniform(0.3, 1, 3).tolist()) for _ in tests]
    shares = sorted(shares) if rng.random() < 0.7 else shares
    return {
        "name": f"subsystem {index}",
        "vote": pick(rng, *_VOTES),
        "rate": between(rng, 1e-3, 2) / mission,
        "detected_rate": pick(rng, 0.0, between(rng, 1e-2, 3) / mission),
        "common_cause": pick(rng, 0.0, 0.02, 0.1),
        "repair_time": pick(rng, 0.0, between(rng, 1e-5, 1e-2) * mission),
        "coverage": {each["name"]: share for each, share in zip(tests, shares, strict=True) if rng.random() < 0.85},
    }


def _choices(body):
    search = body["search"]
    longest = search.get("max_interval", body["mission"])
    if "step" in search:
        return search["step"] * np.arange(1, math.floor(longest / search["step"] + 1e-9) + 1)
    return np.geomspace(longest / 40, longest, _MAX_MULTIPLES[len(body["tests"])])


def _any_policy(body, rng):
    choices = _choices(body)
    return [float(choices[int(between(rng, 1, choices.size))]) for _ in body["tests"]]


def metrics(body, intervals):
    """By the names that a target uses. `intervals` are in the order of the tests."""
    mission, by_name = body["mission"], dict(zip((each["name"] for each in body["tests"]), intervals, strict=True))
    edges = np.unique(np.concatenate([np.arange(0, mission, each) for each in intervals] + [[mission]]))
    halves = np.diff(edges)[:, None] / 2
    times, weights = edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS / mission
    downs = [_chance_down(each, by_name, times) for each in body["subsystems"]]
    pfd = float((weights * -np.expm1(np.log1p(-np.array(downs)).sum(axis=0))).sum())
    found = {"pfd": pfd, "sil": sum(pfd < 10.0**-level for level in (1, 2, 3, 4)), "risk_reduction_factor": 1 / pfd}
    found |= {f"subsystems.{index}.pfd": float((weights * each).sum()) for index, each in enumerate(downs)}
    return found | _rates(body, intervals)


def _rates(body, intervals):
    rates = {"inspection_rate": sum(1 / each for each in intervals)}
    if "cost" in body["tests"][0]:
        rates["cost_rate"] = sum(test["cost"] / each for test, each in zip(body["tests"], intervals, strict=True))
    return rates


def _chance_down(subsystem, intervals, times):
    coverage, repair = subsystem.get("coverage", {}), subsystem.get("repair_time", 0.0)
    exposure = repair
    for low, high in itertools.pairwise(sorted({0.0, 1.0, *coverage.values()})):
        ages = [times % intervals[name] for name, share in coverage.items() if share >= high]
        exposure = exposure + (high - low) * np.min([times, *ages], axis=0)
    hidden, detected = subsystem["rate"] * exposure, subsystem.get("detected_rate", 0.0) * repair
    beta = subsystem.get("common_cause", 0.0)
    detected_beta = subsystem.get("detected_common_cause", beta / 2)
    needed, channels = map(int, subsystem["vote"].split("oo"))
    common = -np.expm1(-beta * hidden - detected_beta * detected)
    failed = -np.expm1(-(1 - beta) * hidden - (1 - detected_beta) * detected)
    return np.minimum(common + (1 - common) * bdtrc(channels - needed, channels, failed), 1 - 1e-16)


def brute_force(body, result, rng):
    """Every multiple of the step. Without one, a coarse grid, and policies around its best and the answer."""
    target, own = body["search"]["target"], list(result["policy"]["intervals"].values())
    is_budget = target["metric"].endswith("_rate") and "at_most" in target
    objective = "pfd" if is_budget else "cost_rate" if "cost" in body["tests"][0] else "inspection_rate"

    def loss(intervals):
        rates = _rates(body, intervals)
        if not is_budget and rates[objective] >= result["metrics"][objective] * 1.05:
            return math.inf
        found = metrics(body, intervals)
        value = found[target["metric"]]
        return found[objective] if target.get("at_least", value) <= value <= target.get("at_most", value) else math.inf

    best = min(itertools.product(_choices(body).tolist(), repeat=len(own)), key=loss)
    if "step" not in body["search"]:
        longest = body["search"].get("max_interval", body["mission"])
        for start, spread in [(own, 0.2), (None, 0.05), (own, 0.01), (None, 0.002)]:
            tried = np.multiply(start or best, np.exp(spread * rng.standard_normal((150, len(own))))).clip(max=longest)
            best = min([best, *tried.tolist()], key=loss)
    return result["metrics"][objective], loss(best)
