"""Random condition problems, and Klein's linear programme written out in full as the reference."""

import math
import re

import numpy as np
from scipy.optimize import linprog

from benchmarks.stress.draws import between, pick

_METRICS = "cost_rate mean_interval inspection_cost_rate repair_cost_rate downtime_cost_rate failure_rate".split()  # noqa: SIM905


def draw(rng, max_grades=9, longest=14):
    grades, max_interval = int(rng.integers(2, max_grades + 1)), int(rng.integers(1, longest + 1))
    failed, money = grades - 1, pick(rng, 1.0, between(rng, 1e-6, 1e9))
    shape = pick(rng, "worsening", "worsening", "one step", "any", "sparse")
    transitions = np.eye(grades)
    for grade in range(failed):
        moves = rng.dirichlet(np.ones(grades)) + 0.02
        if shape == "worsening":
            moves[:grade] = 0
        elif shape == "one step":
            moves = np.eye(grades)[grade + 1]
        elif shape == "sparse":
            moves *= rng.random(grades) < 0.35
        moves[grade] = 0
        if moves.any():
            leaving = 1.0 if rng.random() < 0.08 else between(rng, 0.03, 0.8)
            transitions[grade] = leaving * moves / moves.sum()
            transitions[grade, grade] = 1 - leaving

    repair, possible = [], pick(rng, 1.0, 0.7, 0.3)
    for found in range(grades):
        costs = [money * (found - to) * between(rng, 5, 60) * (3 if found == failed else 1) for to in range(failed)]
        row = [cost if cost == 0 or (cost > 0 and rng.random() < possible) else None for cost in costs]
        if found == failed and (rng.random() < 0.7 or not any(row)):
            row[0] = costs[0]
        repair.append(row)

    inspection, downtime = money * between(rng, 0.1, 100), money * between(rng, 0.3, 1000)
    body = {
        "transitions": transitions.tolist(),
        "max_interval": max_interval,
        "costs": {
            "inspection": pick(rng, inspection, (inspection * rng.uniform(0, 2, grades)).tolist()),
            "downtime": pick(rng, downtime, (downtime * rng.exponential(size=max_interval).cumsum()).tolist()),
            "repair": repair,
        },
        "deferred_repair": bool(rng.random() < 0.3),
    }
    if rng.random() < 0.5:
        body["search"] = {"max_mean_interval": pick(rng, between(rng, 1, max_interval + 1), int(rng.integers(1, 4)))}
    return body


def draw_target(rng, **sizes):
    """The limit lies between a metric's value at the optimum and its extreme, or now and then beyond the optimum."""
    body, metric = draw(rng, **sizes), pick(rng, *_METRICS, "failure_rate", "failure_rate")
    sign = pick(rng, 1, -1) if metric == "mean_interval" else -1 if metric == "cost_rate" else pick(rng, 1, 1, 1, -1)
    amounts, solve = _programme(body)
    free = amounts[metric] @ solve(amounts["cost_rate"])
    extreme = amounts[metric] @ solve(amounts[metric] * (-sign if metric == "mean_interval" else sign))
    limit = free + rng.uniform(-0.1, 0.98) * (extreme - free)
    limit = (1 / max(limit, 1e-3) if metric == "mean_interval" else limit) * (1 + 1e-6 * sign)
    target = {"metric": metric, "at_most" if sign > 0 else "at_least": float(limit)}
    return body | {"search": body.get("search", {}) | {"target": target}}


def options(body):
    """For each of Klein's states, its decisions as (restore_to, periods, expected cost, next-state probabilities)."""
    transitions, longest, costs = np.array(body["transitions"], dtype=float), body["max_interval"], body["costs"]
    failed = len(transitions) - 1
    states = failed + longest
    penalty = costs["downtime"] if isinstance(costs["downtime"], list) else costs["downtime"] * np.arange(longest)
    on_finding = (np.zeros(failed + 1) + costs["inspection"])[np.minimum(np.arange(states), failed)]
    on_finding[failed:] += penalty[:longest]
    period = np.eye(states, k=1)  # a failure grows one period older
    period[:failed] = 0
    period[:failed, : failed + 1] = transitions[:-1]
    powers = {periods: np.linalg.matrix_power(period, periods) for periods in range(1, longest + 1)}
    table = [
        [
            (to, periods, cost + power[to] @ on_finding, power[to])
            for to, cost in enumerate(costs["repair"][min(state, failed)])
            if cost is not None
            for periods, power in powers.items()
        ]
        for state in range(states)
    ]
    if body.get("deferred_repair"):
        for age in range(longest):
            for periods in range(1, longest - age):
                wait = (failed, periods, penalty[age + periods] - penalty[age], powers[periods][failed + age])
                table[failed + age].append(wait)
    return table


def _amounts(body, choices):
    """By metric, what each choice adds to it. For the mean interval that is one inspection."""
    costs, failed = body["costs"], len(body["transitions"]) - 1
    free_repair = [[cost and 0 for cost in row] for row in costs["repair"]]
    amounts = {"cost_rate": np.array([cost for _, _, cost, _ in choices]), "mean_interval": np.ones(len(choices))}
    amounts["failure_rate"] = np.array([after[failed:].sum() * (to < failed) for to, _, _, after in choices])
    for part in ("inspection", "repair", "downtime"):
        alone = body | {"costs": {"inspection": 0, "downtime": 0, "repair": free_repair, part: costs[part]}}
        amounts[f"{part}_cost_rate"] = np.array([cost for each in options(alone) for _, _, cost, _ in each])
    return amounts


def _programme(body, start=0, interval=None):
    """The linear programme, with Hordijk and Kallenberg's second set of flows for the way into each closed class.

    Returns `_amounts`, and a function from amounts to the rates of the choices that minimise them, if there are any.
    """
    table, search = options(body), body.get("search", {})
    choices = [choice for each in table for choice in each]
    origin = np.array([np.eye(len(table))[state] for state, each in enumerate(table) for _ in each]).T
    _, periods, _, after = (np.array(each) for each in zip(*choices, strict=True))
    after[after < 2e-9] = 0  # HiGHS would drop these, and then flow could leak away
    after /= after.sum(axis=1, keepdims=True)
    amounts, balance, nothing = _amounts(body, choices), origin - after.T, np.zeros(len(choices))
    limits = [(nothing - 1, -1 / (search.get("max_mean_interval") or body["max_interval"]))]
    if target := search.get("target"):
        sign, limit = (1, target["at_most"]) if "at_most" in target else (-1, target["at_least"])
        sign, limit = (-sign, 1 / limit) if target["metric"] == "mean_interval" else (sign, limit)
        scale = abs(limit) or amounts[target["metric"]].max() or 1.0
        limits.append((sign * amounts[target["metric"]] / scale, sign * limit / scale))

    def solve(costs):
        solved = linprog(
            np.concatenate((costs / (np.abs(costs).mean() / 100 or 1.0), nothing)),
            A_ub=[np.concatenate((row, nothing)) for row, _ in limits],
            b_ub=[limit for _, limit in limits],
            A_eq=np.block([[balance, 0 * balance], [origin * periods, balance]]),
            b_eq=np.eye(2 * len(table))[len(table) + start],
            bounds=[(0, None if interval in (None, each) else 0) for each in np.tile(periods, 2)],
            options={"primal_feasibility_tolerance": 1e-9},
        )
        return solved.x[: len(choices)] if solved.success else None

    return amounts, solve


def min_cost_rate(body, start=0, interval=None):
    """Within the body's limit and target, and with this one interval if it is given. Infinite if nothing is."""
    amounts, solve = _programme(body, start, interval)
    rates = solve(amounts["cost_rate"])
    return math.inf if rates is None else float(amounts["cost_rate"] @ rates)


def brute_force(body, result, rng):
    """Where the programme's optimum needs a fleet split in two, no policy attains it, and the result must quote it."""
    cost_rate, minimum = result["metrics"]["cost_rate"], min_cost_rate(body)
    quoted = re.search(r"costs less than (\S+) per period", " ".join(result["warnings"]))
    if quoted and math.isclose(float(quoted[1]), minimum, rel_tol=1e-5):
        return cost_rate, cost_rate
    return cost_rate, minimum
