"""Stress problems for the hidden-failure model."""

import math

import numpy as np

from benchmarks.stress import schedules, targets
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Schedule
from engine.models.hidden_failure import evaluate
from engine.models.hidden_failure.objective import InfiniteHorizonCost
from engine.models.hidden_failure.optimize import objective_and_window
from schemas.models.hidden_failure import HiddenFailureOptimize


def draw(rng):
    scale, has_horizon = time_unit(rng), rng.random() < 0.65
    inspection = between(rng, 1e-2, 1e4)
    body = {
        "lifetime": distribution(rng, scale, may_never_end=has_horizon),
        "test": {"sensitivity": pick(rng, 1.0, rng.uniform(0.5, 1), rng.uniform(0.15, 1))},
        "costs": {"inspection": inspection, "downtime": inspection * between(rng, 0.3, 3e3) / scale},
        **schedules.record(rng, scale),
    }
    if rng.random() < 0.3:
        body["test"]["specificity"] = rng.uniform(0.7, 1)
        body["costs"]["false_alarm"] = inspection * between(rng, 0.3, 30)
    if has_horizon:
        body["horizon"] = scale * between(rng, 1, pick(rng, 3, 3, 100))
    return {**body, "search": schedules.search(rng, body.get("horizon", 2 * scale) - body.get("start", 0))}


def draw_target(rng):
    metrics = ["expected_downtime"] * 4 + ["expected_inspections", "expected_false_alarms"]
    return targets.with_target(rng, "hidden-failure", draw(rng), metrics)


def _constrained_brute_force(body, result, rng):
    request, times = HiddenFailureOptimize.model_validate(body), result["policy"]["times"]
    problem, target = request.to_engine(), request.search.engine_target
    likely = problem.remaining.sample(rng, 60).clip(problem.start, problem.horizon)
    both, is_endless = (problem, problem.measuring(target.metric)), problem.horizon == math.inf
    if is_endless:
        is_periodic = request.search.form == "periodic"
        times = times[:1] if is_periodic else times
        times = [*times, times[-1] + result["policy"]["then_every"]]
        search = {key: value for key, value in body["search"].items() if key != "until_horizon"}
        end = 1.5 * max(times[-1], likely.max())
        arena = schedules.Arena({**body, "search": {**search, "inspections": len(times)}}, end, False, None)
        objectives = [InfiniteHorizonCost(each, end) for each in both]
    else:
        arena = schedules.Arena(body, problem.horizon, True, None)
        objectives = [objective_and_window(each)[0] for each in both]
    found = targets.best_rival(arena, targets.measuring(*objectives, target), times, likely, rng)
    if found is None or (is_endless and found[-1] <= found[-2]):
        return targets.compared(request, result, None)
    rival = Schedule.at(found[:-1], found[-1] - found[-2]) if is_endless else Schedule.at(found)
    return targets.compared(request, result, evaluate(problem, rival))


def brute_force(body, result, rng):
    if "target" in body["search"]:
        return _constrained_brute_force(body, result, rng)
    problem, times = HiddenFailureOptimize.model_validate(body).to_engine(), result["policy"]["times"]
    likely = problem.remaining.sample(rng, 60).clip(problem.start, problem.horizon)
    if problem.horizon < math.inf:
        arena = schedules.Arena(body, problem.horizon, True, objective_and_window(problem)[0].values)
        rival = Schedule.at(schedules.best_rival(arena, times, likely, rng))
    else:
        times = [*times, times[-1] + result["policy"]["then_every"]]
        constraints = {key: value for key, value in body["search"].items() if key != "until_horizon"}
        end = 1.5 * max(times[-1], likely.max())
        arena = schedules.Arena({**body, "search": constraints}, end, False, InfiniteHorizonCost(problem, end).values)
        found = schedules.best_rival(arena, times, likely, rng, thoroughness=0.5)
        found = found if found.size > 1 and np.diff(found)[-1] > 0 else np.array(times)
        rival = Schedule.at(found[:-1], found[-1] - found[-2])
    return result["metrics"]["expected_cost"], evaluate(problem, rival).expected_cost
