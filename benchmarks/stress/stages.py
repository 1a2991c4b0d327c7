"""Random problems for the stages model, and a plain multi-start to compare its answers with."""

import math

import numpy as np
from scipy.optimize import minimize

from benchmarks.stress import schedules, targets
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Deadline
from engine.models.stages import Policy, evaluate
from engine.models.stages.evaluate import totals_of
from engine.models.stages.objective import StagesObjective
from schemas.models.stages import StagesOptimizeRequest

_TRIALS = 40
_MAX_EVALUATIONS = 80


def problem(rng, unit):
    """The onset is around 10 units, and the hidden stages last from a thousandth of that to as long."""
    names = [f"stage {index}" for index in range(pick(rng, 2, 3, 3, 4))]
    has_horizon = rng.random() < 0.4
    stages = []
    for index, name in enumerate(names):
        scale = unit * (10 if index == 0 else between(rng, 0.5, 10) if rng.random() < 0.8 else between(rng, 0.01, 0.5))
        positive = pick(rng, 0.0, rng.uniform(0, 0.3)) if index == 0 else pick(rng, 1.0, *rng.uniform(0.05, 1, 4))
        stage = {
            "name": name,
            "positive_probability": 0.0 if 0 < index < len(names) - 1 and rng.random() < 0.15 else positive,
        }
        later = [*names[index + 1 :], "failed"]

        def sojourn(scale=scale, index=index):
            return distribution(rng, scale * between(rng, 0.5, 2), may_never_end=has_horizon and index == 0)

        if len(later) > 1 and rng.random() < 0.4:
            shares = np.sort(rng.dirichlet(np.ones(len(later))))[::-1].tolist()
            branches = zip(later, shares, strict=True)
            stage["next"] = [{"to": to, "probability": share, "sojourn": sojourn()} for to, share in branches]
        else:
            stage["sojourn"] = sojourn()
        stages.append(stage)
    costs = {"inspection": 1.0, "false_alarm": between(rng, 0.1, 30), "failure": between(rng, 3, 1000)}
    body = {"stages": stages, "costs": costs}
    if has_horizon:
        body["horizon"] = unit * rng.uniform(8, 40)
    if rng.random() < 0.15:
        body["initial"] = names[1]
    return body


def policy(rng, body, unit):
    """Set times, a repeating interval and random visits, in any combination."""
    drawn = {"times": np.sort(rng.uniform(0, body.get("horizon", 25 * unit), rng.integers(0, 9))).tolist()}
    if rng.random() < 0.3:
        drawn["then_every"] = unit * between(rng, 0.5, 8)
    if rng.random() < 0.5 or not drawn["times"]:
        rates = [between(rng, 0.02, 20) / unit for _ in body["stages"]]
        drawn["rate"] = pick(rng, rates, rates[0])
        if rng.random() < 0.5:
            times = [0.0, *np.sort(rng.uniform(0, 25 * unit, 3)).tolist()]
            drawn["rate_profile"] = {"times": times, "factors": [pick(rng, 0.0, *rng.uniform(0, 3, 3)) for _ in times]}
    return drawn


def draw(rng):
    unit = time_unit(rng)
    body = problem(rng, unit)
    search = {"objective": pick(rng, "detection", "lead_time", "cost", "cost")}
    search["form"] = pick(rng, "free", "free", "free", "periodic", "random")
    if search["form"] == "random":
        if search["objective"] != "cost" or rng.random() < 0.3:
            search["min_gap"] = unit * between(rng, 0.1, 5)
        return {**body, "search": search}
    if search["objective"] != "cost" or rng.random() < 0.6:
        search["inspections"] = int(rng.integers(1, 7))
    match pick(rng, "min_gap", "max_gap", "step", None, None, None):
        case "min_gap":
            search["min_gap"] = unit * between(rng, 0.2, 1.2)
        case "max_gap":
            search["max_gap"] = unit * between(rng, 3, 15)
        case "step":
            search["step"] = unit * between(rng, 0.2, 1.2)
    return {**body, "search": search}


def draw_target(rng):
    body = draw(rng)
    metrics = ["failure_probability"] * 3 + ["detection_probability", "expected_lead_time", "expected_inspections"]
    metrics += ["expected_false_alarms", "expected_false_negatives", "detection_by_stage.stage 1"]
    return targets.with_target(rng, "stages", body, metrics, 16)


def _constrained_brute_force(body, result, rng):
    request = StagesOptimizeRequest.model_validate(body)
    model, search, target = request.to_engine(), request.search, request.search.engine_target
    if search.form == "random":
        centre = result["policy"]["rate"] or 1 / model.stages[0].branches[0].median
        rates = np.minimum(centre * np.exp([*rng.normal(0, 1, 8), -0.002, 0.002]), search.to_rate_search().max_rate)
        rivals = (evaluate(model, Policy(rate=rate), Deadline()) for rate in (0.0, *rates.tolist()))
        return min(targets.compared(request, result, each) for each in rivals)
    given = result["policy"]["times"]
    life = max((branch.tail_age(0.02) for branch in model.onsets), default=0.0)
    life += model.longest_path(lambda _, branch: branch.tail_age(0.1))
    last = min(1.5 * max(life, *given, 0.0), model.horizon)
    objective = StagesObjective(model, request.goal, last, None, Deadline(), target)
    arena, measure = (
        schedules.Arena(body, last, False, None),
        targets.measuring(objective, objective.of_metric(target.metric), target),
    )
    rival = targets.best_rival(arena, measure, given, objective.grid(60), rng, is_cheap=False)
    return targets.compared(
        request, result, None if rival is None else evaluate(model, Policy(tuple(rival.tolist())), Deadline())
    )


def brute_force(body, result, rng):
    if "target" in body["search"]:
        return _constrained_brute_force(body, result, rng)
    request = StagesOptimizeRequest.model_validate(body)
    model, goal, search = request.to_engine(), request.goal, request.search
    metrics = result["metrics"]
    found = metrics["expected_cost"]
    if goal != "cost":
        found = -metrics["detection_probability" if goal == "detection" else "expected_lead_time"]
    if search.form == "random":
        if goal != "cost":  # the highest rate allowed is the best
            return found, found if result["policy"]["rate"] * search.min_gap > 1 - 1e-9 else -math.inf
        centre = result["policy"]["rate"] or 1 / model.stages[0].branches[0].median
        rates = np.minimum(centre * np.exp([*rng.normal(0, 2, 12), -0.02, 0.02]), search.to_rate_search().max_rate)
        return found, min(totals_of(model, Policy(rate=rate), Deadline()).cost for rate in (0.0, *rates.tolist()))

    life = max((branch.tail_age(0.02) for branch in model.onsets), default=0.0)
    life = min(life + model.longest_path(lambda _, branch: branch.tail_age(0.1)), model.horizon)
    given = np.array(result["policy"]["times"])
    last = min(2 * max(life, *given, 0.0) + 8 * (search.min_gap + (search.step or 0.0)), model.horizon)
    objective = StagesObjective(model, goal, last, None, Deadline())

    def allowed(times):
        """The nearest schedule that keeps to the search, or None."""
        gaps = np.diff(np.sort(np.abs(times)), prepend=0.0)
        if search.form == "periodic" and gaps.size > 1:
            gaps[1:] = gaps[1:].mean()
        gaps[1:] = np.maximum(gaps[1:], search.min_gap)
        gaps = np.minimum(gaps, search.max_gap or math.inf)
        if search.step:
            gaps = search.step * np.maximum(np.round(gaps / search.step), np.arange(gaps.size) > 0)
        return np.cumsum(gaps) if gaps.sum() <= last else None

    def value(times):
        times = allowed(times)
        return math.inf if times is None else objective.value(times)

    def count():
        return search.inspections or max(given.size + int(rng.integers(-2, 3)), 1)

    starts = [np.sort(rng.uniform(0, life * rng.uniform(0.3, 1), count())) for _ in range(_TRIALS)]
    starts = [min(starts, key=value), *([given * (1 + 0.01 * rng.normal(size=given.size))] if given.size else [])]
    ends = [minimize(value, start, method="Nelder-Mead", options={"maxfev": _MAX_EVALUATIONS}).x for start in starts]
    best = allowed(min(ends, key=value))
    if best is None:
        return found, found
    rival = evaluate(model, Policy(tuple(best.tolist())), Deadline())
    return found, {"cost": rival.expected_cost, "detection": -rival.detection_probability}.get(
        goal, -(rival.expected_lead_time or 0.0)
    )
