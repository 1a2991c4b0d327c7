"""One stress problem and its checks."""

import importlib
import math
import time
import traceback
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from benchmarks.stress.targets import Reachable, answer, excess
from engine.core import Refusal
from engine.numerics.renewal_reward import few_failures

TOLERANCE = 1e-4
RUNS = 40_000
SIGMAS = 5


@dataclass(frozen=True)
class Trial:
    outcome: str  # passed, refused, unconverged (and it said so) or missed
    detail: str
    seconds: float
    body: dict
    simulated: bool = False


def trial(model, seed, with_target=False):
    module = importlib.import_module("benchmarks.stress." + model.replace("-", "_"))
    rng = np.random.default_rng(seed)
    draw = getattr(module, "draw_target", module.draw) if with_target else module.draw
    body, began, seconds = draw(rng), time.process_time(), 0.0
    try:
        try:
            result = answer(f"{model}/optimize", body)
        except (Refusal, ValidationError) as refusal:
            is_wrong = isinstance(refusal, Refusal) and isinstance(body, Reachable) and "no policy" in refusal.detail
            return Trial("missed" if is_wrong else "refused", str(refusal), seconds, body)
        seconds = time.process_time() - began
        with np.errstate(all="ignore"):
            own, rival = module.brute_force(body, result, rng)
        converged, faults = result["solver"]["converged"], []
        if converged and rival < own - TOLERANCE * abs(own):
            faults.append(f"beaten by {(own - rival) / (abs(own) or 1):.2g}")
        faults += _missed_target(model, body, result)
        faults += _lost_to_baseline(module, body, result, own)
        disagreements = _disagreements(model, body, result, seed)
    except Exception:
        return Trial("missed", traceback.format_exc(limit=-3), seconds, body)
    faults += disagreements or []
    outcome = "missed" if faults else "unconverged" if not converged else "passed"
    return Trial(outcome, "; ".join(faults), seconds, body, simulated=disagreements is not None)


def _missed_target(model, body, result):
    """By what `evaluate` says of the answer and of the periodic baseline."""
    if not (target := body.get("search", {}).get("target")) or result.get("act_now"):
        return []
    problem = {key: value for key, value in body.items() if key != "search"}
    policies = {"the answer": result, "the periodic baseline": result["baselines"].get("periodic")}
    return [
        f"{name} misses the target by {missed_by:.2g}"
        for name, each in policies.items()
        if each
        and (missed_by := excess(target, answer(f"{model}/evaluate", {**problem, "policy": each["policy"]})["metrics"]))
        > 0
    ]


def _lost_to_baseline(module, body, result, own):
    """A model whose objective is not a plain metric says how to `score` it."""
    periodic = result["baselines"].get("periodic")
    if periodic is None or body.get("search", {}).get("form") == "random":  # set times are no random visits
        return []
    if hasattr(module, "score"):
        baseline = module.score(body, periodic["metrics"])
    else:
        name, sign = next((n, s) for n, v in result["metrics"].items() for s in (1, -1) if v in (s * own,))
        baseline = sign * periodic["metrics"][name]
    return [f"loses to its baseline by {own - baseline:.2g}"] if baseline < own - 1e-7 * abs(own) else []


def _disagreements(model, body, result, seed):
    """A miss is tried again with many more runs, since a rare event makes a small sample's error too small.

    None when `simulate` cannot judge: it refuses the problem, or warns that it drew too few failures.
    """
    problem = {key: value for key, value in body.items() if key != "search"}
    for runs in (RUNS, 50 * RUNS):
        try:
            drawn = answer(f"{model}/simulate", {**problem, "policy": result["policy"], "runs": runs, "seed": seed})
        except Refusal:
            return None
        faults = [
            f"{name} is {exact:.6g}, simulated {mean:.6g} ± {error:.2g}"
            for name, exact in result["metrics"].items()
            for mean, error in [(drawn["metrics"].get(name), drawn["standard_errors"].get(name))]
            if all(isinstance(each, float) for each in (exact, mean, error)) and not _agrees(exact, mean, error)
        ]
        if not faults:
            return faults
    return None if set(few_failures(0)) & set(drawn["warnings"]) else faults


def _agrees(exact, mean, error):
    """A metric that no run moved has no standard error to judge by, unless it is the same in every run."""
    unseen = mean == 0 and error == 0
    rare = math.isclose(error, abs(mean), rel_tol=0.7)
    return unseen or rare or abs(exact - mean) <= SIGMAS * error + TOLERANCE * abs(exact)
