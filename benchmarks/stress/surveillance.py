"""Random surveillance problems, and their risk by scipy's matrix exponential, with no doubled chain."""

import numpy as np
from scipy.linalg import expm

from benchmarks.stress.draws import between, pick, time_unit
from benchmarks.stress.risk_limits import compared_waits, with_limits, with_target


def draw(rng):
    """The last state may be evident. The findings are those of a subject drawn from the model, who is still alive."""
    unit, size, has_death = time_unit(rng), int(rng.integers(3, 9)), rng.random() < 0.7
    states, grades = [f"s{index}" for index in range(size)], size - has_death
    pairs = [(i, j) for i in range(grades) for j in range(size) if i != j]
    moves = [(i, j) for i, j in pairs if rng.random() < (0.95 if j == i + 1 else 0.5 if j in (i - 1, grades) else 0.1)]
    misread = [(i, j) for i, j in pairs if abs(i - j) == 1 and j < grades and rng.random() < 0.7]
    body = {
        "states": states,
        "rates": [{"from": states[i], "to": states[j], "rate": between(rng, 0.01, 2) / unit} for i, j in moves],
        "misreadings": [
            {"state": states[i], "seen": states[j], "probability": between(rng, 1e-3, 0.4)}
            for i, j in pick(rng, [], misread, misread)
        ],
        "act_on": pick(rng, [states[grades - 1]], states[max(grades - 2, 1) :], [states[rng.integers(1, grades)]]),
        "evident": states[grades:],
        "hazard_ratio": pick(rng, 1.0, between(rng, 0.2, 5)),
    }
    generator, seen = matrices(body)
    state, time, spacing = 0, unit * rng.uniform(0, 80), unit * between(rng, 0.01, 2)
    history = [{"time": time, "finding": states[0]}]
    if rng.random() < 0.4:
        body["initial"] = dict(zip(states, rng.dirichlet(np.ones(grades)).tolist(), strict=False))
    for _ in range(int(between(rng, 1, 40)) - 1):
        gap = spacing * rng.exponential()
        chances = expm(generator * gap)[state, :grades].clip(0)
        state, time = rng.choice(grades, p=chances / chances.sum()), time + gap
        history.append({"time": time, "finding": states[rng.choice(size, p=seen[state])]})
    return with_limits(rng, body | {"history": history}, unit)


def matrices(body):
    """The generator, and the chance of each finding by true state."""
    place = body["states"].index
    rates, seen = np.zeros((2, len(body["states"]), len(body["states"])))
    for move in body["rates"]:
        i, j = place(move["from"]), place(move["to"])
        rates[i, j] = move["rate"] * (body.get("hazard_ratio", 1) if j > i else 1)
    for each in body.get("misreadings", []):
        seen[place(each["state"]), place(each["seen"])] = each["probability"]
    return rates - np.diag(rates.sum(axis=1)), seen + np.diag(1 - seen.sum(axis=1))


def forecast(body):
    """A function from waits after `start` to the risks and the state probabilities [wait, state]."""
    states, (generator, seen) = body["states"], matrices(body)
    first, *others = sorted(body["history"], key=lambda each: each["time"])
    belief, last = np.eye(len(states))[states.index(first["finding"])], first["time"]
    if "initial" in body:
        belief = np.array([body["initial"].get(name, 0) for name in states]) * (seen @ belief)
    for each in others:
        belief = belief @ expm(generator * (each["time"] - last)) * seen[:, states.index(each["finding"])]
        belief, last = belief / belief.sum(), each["time"]
    safe, alive = ~np.isin(states, body["act_on"]), ~np.isin(states, body.get("evident", []))
    taboo, since = generator[np.ix_(safe, safe)], body.get("start", last) - last
    everyone, spared = belief @ expm(generator * since) * alive, belief[safe] @ expm(taboo * since) * alive[safe]

    def at(waits):
        risks = 1 - (spared @ expm(taboo * waits[:, None, None])).sum(axis=1) / everyone.sum()
        return risks, everyone @ expm(generator * waits[:, None, None]) / everyone.sum()

    return at


def _metrics_and_scale(body):
    at, names = forecast(body), [f"state_probabilities.{name}" for name in body["states"]]

    def metrics(waits):
        risks, states = at(waits)
        return {"risk": risks, **dict(zip(names, states.T, strict=True))}

    return metrics, 1 / max((move["rate"] for move in body["rates"]), default=1)


def draw_target(rng):
    body = draw(rng)
    return with_target(rng, body, *_metrics_and_scale(body))


def brute_force(body, result, rng):
    return compared_waits(body, result, *_metrics_and_scale(body))
