"""Stress problems for the screening model."""

from benchmarks.stress import schedules, targets
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Deadline, Schedule
from engine.models.screening import Metrics, evaluate
from engine.models.screening.optimize import metric_objective, objective_and_window
from schemas.models.screening import ScreeningOptimize


def draw(rng):
    scale = time_unit(rng)
    goal = pick(rng, "cost", "cost", "delay", "resolved_delay", "detection", "lead_time")
    body = {
        "onset": distribution(rng, scale, may_never_end=True),
        "test": {"sensitivity": pick(rng, 1.0, rng.uniform(0.5, 1), rng.uniform(0.2, 1)), "specificity": 0.9},
        "horizon": scale * between(rng, 1, 3),
        **schedules.record(rng, scale),
    }
    stay = scale * between(rng, 0.01, 0.5)
    if goal == "lead_time" or rng.random() < 0.85:
        body["sojourn"] = {"type": "exponential", "mean": stay} if rng.random() < 0.3 else distribution(rng, stay)
    if rng.random() < 0.3:
        body["competing_risk"] = distribution(rng, scale * between(rng, 1, 3), may_never_end=True)
    if goal == "cost" or rng.random() < 0.3:
        loss = between(rng, 1, 1e6)
        body["discount_rate"] = pick(rng, 0.0, between(rng, 0.1, 4) / scale)
        body["costs"] = {
            "inspection": loss * between(rng, 1e-3, 0.1),
            "false_alarm": loss * pick(rng, 0.0, between(rng, 1e-3, 0.1)),
            "detected": loss * rng.uniform(0, 0.7),
            "surfaced": loss,
            "delay": loss * pick(rng, 0.0, between(rng, 0.1, 3) / stay),
        }
    constraints = schedules.search(rng, body["horizon"] - body.get("start", 0), needs_count=goal != "cost")
    return {**body, "search": {**constraints, "objective": goal, "last_at_horizon": bool(rng.random() < 0.25)}}


def draw_target(rng):
    body = draw(rng)
    metrics = ["surfaced_probability", "detection_probability", "expected_delay", *vars(Metrics)["__annotations__"]]
    return targets.with_target(rng, "screening", body, metrics)


def score(body, metrics):
    return ScreeningOptimize.model_validate(body).objective.loss(Metrics(**metrics))


def brute_force(body, result, rng):
    request = ScreeningOptimize.model_validate(body)
    problem, pinned = request.to_engine(), request.search.last_at_horizon
    objective = objective_and_window(problem, request.goal, pinned, Deadline())[0]
    likely = problem.onset.sample(rng, 60) + rng.random(60) * problem.sojourn.sample(rng, 60).clip(max=problem.horizon)
    arena = schedules.Arena(body, problem.horizon, pinned, objective.values)
    if target := request.search.engine_target:
        measure = targets.measuring(objective, metric_objective(problem, target.metric, Deadline()), target)
        likely = likely.clip(problem.start, problem.horizon)
        rival = targets.best_rival(arena, measure, result["policy"]["times"], likely, rng, objective.vectorised)
        return targets.compared(
            request, result, None if rival is None else evaluate(problem, Schedule.at(rival), Deadline())
        )
    thoroughness = 1.0 if objective.vectorised else 0.15
    rival = schedules.best_rival(
        arena, result["policy"]["times"], likely.clip(problem.start, problem.horizon), rng, thoroughness
    )
    return score(body, result["metrics"]), score(body, vars(evaluate(problem, Schedule.at(rival), Deadline())))
