"""Stress problems for the screening model."""

from benchmarks.stress import schedules
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Deadline, Schedule
from engine.models.screening import Metrics, evaluate
from engine.models.screening.optimize import objective_and_window
from engine.models.screening.problem import is_maximised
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


def score(body, metrics):
    goal = body["search"]["objective"]
    return Metrics(**metrics).of(goal) * (-1 if is_maximised(goal) else 1)


def brute_force(body, result, rng):
    request = ScreeningOptimize.model_validate(body)
    problem, pinned = request.to_engine(), request.search.last_at_horizon
    objective = objective_and_window(problem, request.goal, pinned, Deadline())[0]
    likely = problem.onset.sample(rng, 60) + rng.random(60) * problem.sojourn.sample(rng, 60).clip(max=problem.horizon)
    arena = schedules.Arena(body, problem.horizon, pinned, objective.values)
    thoroughness = 1.0 if objective.vectorised else 0.15
    rival = schedules.best_rival(
        arena, result["policy"]["times"], likely.clip(problem.start, problem.horizon), rng, thoroughness
    )
    return score(body, result["metrics"]), score(body, vars(evaluate(problem, Schedule.at(rival), Deadline())))
