"""Random degradation problems, and a multi-start search that knows nothing of the engine's."""

import math
import time

import numpy as np
from scipy.optimize import minimize

from benchmarks.stress import schedules, targets
from benchmarks.stress.draws import between, distribution, pick, time_unit
from engine.core import Schedule
from engine.models.degradation.evaluate import Evaluator
from engine.models.degradation.optimize import DegradationObjective
from schemas.models.degradation import DegradationOptimizeRequest

_STARTS = 6
_SECONDS = 1.5


def draw_problem(rng):
    unit, level = time_unit(rng), pick(rng, 1.0, between(rng, 1e-6, 1e6))
    sojourn, jumps = unit * between(rng, 0.03, 1.5), between(rng, 0.2, 300)
    if rng.random() < 0.5:
        excess = between(rng, 0.8, 8)
        shape = {"type": "saturating", "limit": jumps * excess, "rate": 1 / (excess * sojourn)}
    else:
        exponent = pick(rng, 1.0, between(rng, 0.3, 2.5))
        coefficient = jumps / sojourn**exponent
        shape = {"type": "power", "coefficient": coefficient, "exponent": exponent}
    turn = rng.uniform(-1, 8)
    logistic = {"type": "logistic", "intercept": -turn, "slope": max(turn, 1) / (level * between(rng, 0.05, 1.5))}
    money = between(rng, 1e-2, 1e6)
    terms = [between(rng, 0.01, 1), *(between(rng, 0.1, 3) for _ in range(rng.integers(1, 4)))]
    inspection = money * between(rng, 1e-3, 0.3)
    return {
        "onset": distribution(rng, unit, may_never_end=True),
        "growth": {"shape": shape, "scale": level / jumps},
        "threshold": distribution(rng, level, may_never_end=rng.random() < 0.4),
        "test": {
            "sensitivity": pick(rng, 1.0, rng.uniform(0.2, 1), logistic, logistic),
            "specificity": pick(rng, 1.0, rng.uniform(0.7, 1)),
        },
        "costs": {
            "repair": [money * term / level**power for power, term in enumerate(terms)],
            "inspection": inspection,
            "false_alarm": inspection * between(rng, 0.1, 10),
        },
        "horizon": unit * between(rng, 0.7, 4),
        "overshoot": bool(rng.random() < 0.7),
    }


def draw(rng):
    body = draw_problem(rng)
    horizon = body["horizon"]
    search = {"form": pick(rng, "free", "free", "periodic"), "until_horizon": bool(rng.random() < 0.25)}
    limit = pick(rng, None, None, None, "min_gap", "max_gap", "step")
    if limit:
        search[limit] = horizon * (between(rng, 0.15, 0.6) if limit == "max_gap" else between(rng, 0.02, 0.1))
    if rng.random() < 0.35:
        search["inspections"] = int(rng.integers(7 if limit == "max_gap" else 1, 10))
    return {**body, "search": search}


def draw_target(rng):
    metrics = ["surfaced_probability"] * 3 + ["detection_probability", "expected_inspections", "costs.surfaced"]
    return targets.with_target(rng, "degradation", draw(rng), [*metrics, "costs.detected", "expected_false_alarms"], 16)


def _constrained_brute_force(body, result, rng):
    request = DegradationOptimizeRequest.model_validate(body)
    evaluator, target = Evaluator(request.to_engine()), request.search.engine_target
    cost = DegradationObjective(evaluator)
    arena, measure = (
        schedules.Arena(body, request.horizon, False, None),
        targets.measuring(cost, cost.of_metric(target.metric), target),
    )
    rival = targets.best_rival(arena, measure, result["policy"]["times"], cost.grid(60), rng, is_cheap=False)
    return targets.compared(request, result, None if rival is None else evaluator.evaluate(Schedule.at(rival)))


def brute_force(body, result, rng):
    """The result's cost, and the lowest cost that SLSQP or random steps reach from it and from random schedules."""
    if "target" in body["search"]:
        return _constrained_brute_force(body, result, rng)
    request = DegradationOptimizeRequest.model_validate(body)
    search, horizon, found = request.search, request.horizon, np.array(result["policy"]["times"])
    cost = DegradationObjective(Evaluator(request.to_engine()))

    def value(times):
        times = np.round(times / search.step) * search.step if search.step else times
        return cost.value(times) if _is_feasible(search, horizon, times) else math.inf

    began, starts, grid = time.process_time(), [(value(np.empty(0)), np.empty(0))], cost.grid(200)
    while time.process_time() < began + _SECONDS / 3:
        count = search.inspections or max(int(found.size + rng.integers(-3, 4)), 1)
        times = np.sort(rng.choice(grid, count))
        if search.form == "periodic" or rng.random() < 0.5:
            last = horizon - rng.random() * (horizon - times[0]) / count if search.until_horizon else times[-1]
            times = np.linspace(times[0], last, count)
        starts.append((value(times), times))
    starts = sorted(starts, key=lambda start: start[0])[:_STARTS]
    best = starts[0][0]
    for times in (found, *(times for _, times in starts)):
        if times.size and time.process_time() < began + _SECONDS:
            if search.form == "free" and not search.step:
                best = min(best, value(_slsqp(cost, search, horizon, times)))
            else:
                best = min(best, _random_search(value, search, times, rng))
    return result["metrics"]["expected_cost"], best


def _is_feasible(search, horizon, times):
    gaps, widest, slack = np.diff(times), search.max_gap or math.inf, 1e-10 * horizon
    if search.inspections not in (None, times.size):
        return False
    if not times.size:
        return not search.until_horizon or widest >= horizon
    narrowest = max(search.min_gap - slack, (search.step or 0) - slack, 0)
    is_spaced = (gaps >= narrowest).all() and (gaps <= widest + slack).all() and times[0] <= widest + slack
    is_periodic = search.form == "periodic" and gaps.size > 0
    if is_periodic and (np.ptp(gaps) > slack or (search.until_horizon and times[-1] + gaps[0] <= horizon + slack)):
        return False
    stops_early = search.until_horizon and horizon - times[-1] > widest + slack
    return is_spaced and times[0] >= 0 and times[-1] <= horizon and not stops_early


def _slsqp(cost, search, horizon, times):
    """In gaps, as shares of the horizon."""
    size, widest = abs(cost.value(times)) or 1.0, min((search.max_gap or horizon) / horizon, 1)

    def objective(gaps):
        derivatives = cost.derivatives(np.minimum(np.cumsum(gaps.clip(0)), 1) * horizon)
        return derivatives.value / size, np.cumsum(derivatives.gradient[::-1])[::-1] * horizon / size

    limits = [{"type": "ineq", "fun": lambda gaps: 1 - gaps.sum()}]
    if search.until_horizon:
        limits.append({"type": "ineq", "fun": lambda gaps: gaps.sum() + widest - 1})
    bounds = [(0, widest)] + [(search.min_gap / horizon, widest)] * (times.size - 1)
    start, options = np.diff(times, prepend=0) / horizon, {"maxiter": 30, "ftol": 1e-9}
    best = minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options)
    return np.minimum(np.cumsum(best.x.clip(0)), 1) * horizon


def _random_search(value, search, times, rng):
    best, gap = value(times), np.ptp(times) / times.size or times[0]
    for _ in range(60):
        size = (search.step or gap * between(rng, 0.003, 0.5)) * rng.choice([-1, 0, 1], 2)
        places = np.arange(times.size)
        if search.form == "periodic":
            moved = times + size[0] + size[1] * places / (1 if search.step else times.size)
        else:
            moved = times + size[0] * (np.abs(places - rng.choice(places)) <= rng.choice(places) // 2)
        if (cost := value(moved)) < best:
            best, times = cost, moved
    return best
