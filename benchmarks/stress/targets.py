"""Random targets for the models whose policy is a schedule, and a constrained brute force.

The brute force takes no multiplier and no step from the engine's search: it runs SLSQP with the target as a constraint
from random starts of each nearby count, and random moves where the times lie on steps.
"""

import itertools
import math
import time

import numpy as np
from pydantic import ValidationError
from scipy import optimize

from benchmarks.stress.draws import between, pick
from engine.core import Deadline, Refusal
from workers.operations.table import OPERATIONS

_SECONDS = 2.0
_MAX_COUNT = 40
_MAX_ENUMERATED = 30_000


def answer(route, body, seconds=25):
    operation = OPERATIONS[route]
    return operation.run(operation.request_type.model_validate(body), Deadline.after(seconds)).model_dump(mode="json")


class Reachable(dict):
    """A body whose target some policy is known to meet."""


def value_of(metric, metrics):
    for step in metric.split("."):
        metrics = metrics[int(step) if isinstance(metrics, list) else step]
        if metrics is None:
            return math.inf
    return metrics


def excess(target, metrics):
    """By how much these metrics, as JSON, miss the target."""
    value = value_of(target.get("metric", "risk"), metrics)
    return target["at_least"] - value if target.get("at_most") is None else value - target["at_most"]


def with_target(rng, model, body, metrics, max_count=_MAX_COUNT):
    """The body with a target a little short of what the optimum for a cheaper or a dearer inspection achieves."""
    costs, search = body.get("costs"), dict(body["search"])
    if costs:
        other = {**body, "costs": {**costs, "inspection": costs["inspection"] * between(rng, 0.05, 4)}}
        if rng.random() < 0.8:
            search.pop("objective", None)
            if search.get("inspections", 0) > max_count // 2 or rng.random() < 0.6:
                search.pop("inspections", None)
    body = {**body, "search": search}
    aims = {"objective": pick(rng, "delay" if model == "screening" else "lead_time", "detection")}
    other = {**body, "search": search | aims} if "objective" in search else {**other, "search": search}
    try:
        own, problem = answer(f"{model}/optimize", body, 5), {key: body[key] for key in body if key != "search"}
        theirs = answer(f"{model}/evaluate", {**problem, "policy": answer(f"{model}/optimize", other, 5)["policy"]})
    except (Refusal, ValidationError):
        return body
    metric = pick(rng, *metrics)
    free, reached = (value_of(metric, each["metrics"]) for each in (own, theirs))
    is_long = max(len(own["policy"]["times"]), len(theirs["policy"]["times"])) > max_count and "horizon" in body
    if is_long or not math.isfinite(free + reached):
        return body
    limit = reached + rng.uniform(0.02, 0.6) * (free - reached)
    side, sign = ("at_most", 1) if reached < free else ("at_least", -1)
    target = {
        "metric": metric,
        side: min(limit + sign * 1e-9 * abs(limit), 1 if metric.endswith("probability") else math.inf),
    }
    if (
        "cost" not in metric
        and reached != free
        and theirs["metrics"]["expected_inspections"] > own["metrics"]["expected_inspections"]
    ):
        body = {key: value for key, value in body.items() if key != "costs" or rng.random() < 0.7}
    return Reachable({**body, "search": {**body["search"], "target": target}})


def best_rival(arena, measure, times, likely, rng, is_cheap=True):
    """The whole schedule of least loss that was found to meet the target, or None.

    `measure` gives the losses and the excesses of rows of whole schedules. `arena.values` is not used.
    """
    own = np.array(times[: len(times) - arena.pinned])
    assert arena.legal(own[None])[0], "the schedule breaks a limit"
    search, ends_at = _Search(arena, measure), time.process_time() + _SECONDS
    fixed = "inspections" in arena.constraints
    counts = [own.size] if fixed else [own.size + change for change in (0, -1, 1, 2, -2, int(rng.integers(-5, 6)))]
    counts = [count for count in counts if count > 0]
    for count in counts if arena.step and is_cheap else ():
        search.enumerate(count)
    for attempt in range(60):
        if time.process_time() > ends_at or not counts:
            break
        count = counts[attempt % len(counts)]
        if attempt < len(counts) and own.size:
            start = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, own.size), own)
        else:
            pool = np.concatenate((likely, own, own, rng.uniform(arena.start, arena.end, len(likely) // 3)))
            start = np.sort(rng.choice(pool, count))
            start = np.linspace(start[0], start[-1], count) if rng.random() < 0.5 else start
        near = search.slsqp(start, ends_at) if count <= 2 * _MAX_COUNT else start
        if arena.step:
            search.walk(near, rng, 40 if is_cheap else 3, ends_at)
    return None if search.best is None else arena.whole(search.best[None])[0]


class _Search:
    def __init__(self, arena, measure):
        self.arena, self.measure, self.best, self.least = arena, measure, None, math.inf

    def measured(self, rows):
        """Notes the best legal row that meets the target."""
        losses, excesses = self.measure(self.arena.whole(rows))
        values = np.where(self.arena.legal(rows, 1e-13) & (excesses <= 0), np.nan_to_num(losses, nan=np.inf), np.inf)
        if values.min() < self.least:
            self.best, self.least = rows[values.argmin()], values.min()
        return losses, excesses

    def enumerate(self, count):
        arena = self.arena
        size = int((arena.end - arena.start) / arena.step) + 1
        if arena.periodic and count > 1 and size * size / count < _MAX_ENUMERATED:
            first, gap = np.meshgrid(np.arange(size), np.arange(1, size // (count - 1) + 2))
            rows = first.reshape(-1, 1) + gap.reshape(-1, 1) * np.arange(count)
        elif 0 < math.comb(size, count) < _MAX_ENUMERATED:
            rows = np.array(list(itertools.combinations(range(size), count)))
        else:
            return
        rows = arena.start + arena.step * rows
        if (rows := rows[arena.legal(rows)]).size:
            self.measured(rows)

    def slsqp(self, start, ends_at):
        arena, count = self.arena, start.size
        span, known = arena.end - arena.start, {}
        basis = np.linspace([1, 0], [0, 1], count) if arena.periodic and count > 2 else np.eye(count)

        def at(shares):
            if shares.tobytes() not in known:
                if time.process_time() > ends_at + _SECONDS:
                    raise TimeoutError
                steps = np.where(shares > 0.5, -1e-6, 1e-6)
                rows = np.sort(((shares + np.vstack((0 * shares, np.diag(steps)))) @ basis.T).clip(0, 1), axis=1)
                both = np.nan_to_num(self.measured(np.minimum(arena.start + span * rows, arena.end)))
                known[shares.tobytes()] = both[:, 0], (both[:, 1:] - both[:, :1]) / steps
            return known[shares.tobytes()]

        links = np.diff(np.vstack((np.zeros(count), np.eye(count), np.zeros(count))), axis=0) @ basis
        narrowest = max(arena.low, arena.step or 0)
        low = np.array([arena.earliest - arena.start, *[narrowest] * (count - 1), arena.low * arena.pinned - span])
        reach = arena.high if arena.pinned or arena.constraints.get("until_horizon") else math.inf
        high = np.array([arena.latest - arena.start, *[arena.high] * (count - 1), reach - span]).clip(max=2 * span)
        limits = optimize.LinearConstraint(
            links, low / span + 1e-12, np.maximum(high, low + 3e-12 * span) / span - 1e-12
        )
        shares = ((start if basis.shape[1] == count else start[[0, -1]]) - arena.start) / span
        try:
            scales = np.abs(at(shares)[1]).sum(axis=1) + 1e-300
            target = {
                "type": "ineq",
                "fun": lambda x: -at(x)[0][1] / scales[1] - 1e-9,
                "jac": lambda x: -at(x)[1][1] / scales[1],
            }
            shares = optimize.minimize(
                lambda x: (at(x)[0][0] / scales[0], at(x)[1][0] / scales[0]),
                shares,
                jac=True,
                method="SLSQP",
                constraints=[limits, target],
                options={"ftol": 1e-11, "maxiter": 80},
            ).x
        except TimeoutError:
            pass
        return arena.start + span * np.sort(np.nan_to_num(basis @ shares).clip(0, 1))

    def walk(self, times, rng, many, ends_at):
        """Random shifts of runs by whole steps, accepted by the loss with a steep penalty on the excess."""
        arena, order = self.arena, np.arange(times.size)
        here = np.round((times - arena.start) / arena.step)
        here = here[0] + order * np.round(np.ptp(here) / max(times.size - 1, 1)) if arena.periodic else here
        best = (math.inf, math.inf)
        for _ in range(25):
            ends = np.sort(rng.integers(times.size, size=(2, many, 2)), axis=2)
            runs = (order >= ends[..., :1]) & (order <= ends[..., 1:])
            moves = (runs * rng.integers(-1, 2, (2, many, 1))).sum(axis=0)
            if arena.periodic:
                moves = rng.integers(-4, 5, (many, 1)) + rng.integers(-1, 2, (many, 1)) * (order - ends[0, :, :1])
            numbers = np.sort(here + moves, axis=1)
            numbers = numbers[arena.legal(arena.start + arena.step * numbers)]
            if time.process_time() > ends_at:
                return
            if numbers.size:
                losses, excesses = self.measured(np.minimum(arena.start + arena.step * numbers, arena.end))
                index = np.lexsort((losses, excesses.clip(0)))[0]
                if (found := (max(excesses[index], 0), losses[index])) < best:
                    best, here = found, numbers[index]


def measuring(loss, metric, target):
    """The `measure` of two of the engine's objectives."""

    def measure(rows):
        if loss.vectorised and metric.vectorised:
            return loss.values(rows), target.sign * (metric.values(rows) - target.limit)
        losses, metrics = np.array([(loss.value(row), metric.value(row)) for row in rows]).T
        return losses, target.sign * (metrics - target.limit)

    return measure


def compared(request, result, rival_metrics):
    """The result's objective and the rival's, by `evaluate`; the rival's is infinite unless it meets the target."""
    objective = request.objective
    own = objective.sign * result["metrics"][objective.name]
    is_met = rival_metrics is not None and request.search.engine_target.is_met(rival_metrics)
    return own, objective.loss(rival_metrics) if is_met else math.inf
