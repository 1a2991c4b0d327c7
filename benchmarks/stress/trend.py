"""Random trend problems, and their risk by conditioning one dense multivariate normal."""

import numpy as np
from scipy.special import ndtr

from benchmarks.stress.draws import between, pick, time_unit
from benchmarks.stress.risk_limits import compared_waits, with_limits, with_target


def draw(rng):
    """The readings are those of a unit drawn from the model. Its rate may lead away from the limit."""
    unit, size, sign = time_unit(rng), between(rng, 1e-3, 1e3), pick(rng, 1, -1)
    mean, sd = sign * size / unit * rng.normal(0.6, 0.6), size / unit * pick(rng, 0, 1, 1) * between(rng, 0.02, 3)
    noise, volatility = size * np.exp(rng.uniform(-4, 1, 2)) * pick(rng, (1, 0), (0, 1), (1, 1), (1, 1))
    times = unit * (
        rng.uniform(0, 80) + between(rng, 0.05, 3) * rng.uniform(0.05, 2, int(between(rng, 1, 60))).cumsum()
    )
    gaps = np.diff(times, prepend=times[0])
    truth = (rng.normal(mean, sd) * gaps + rng.normal(0, volatility * np.sqrt(gaps / unit))).cumsum()
    body = {
        "rate": {"mean": mean, "sd": sd},
        "volatility": float(volatility / unit**0.5),
        "noise": float(noise),
        "limit": float(truth[-1] + sign * size * pick(rng, between(rng, 0.1, 50), rng.normal(1, 1))),
        "direction": "rising" if sign > 0 else "falling",
        "history": [
            {"time": time, "level": level}
            for time, level in zip(times.tolist(), rng.normal(truth, noise).tolist(), strict=True)
        ],
    }
    return with_limits(rng, body, unit)


def forecast(body):
    """A function from waits after `start` to the risks, and the true level's means and standard deviations.

    All levels are taken less the last reading, which removes the unknown one at the beginning.
    """
    times, levels = np.array(sorted((each["time"], each["level"]) for each in body["history"])).T
    back, known = times[:-1] - times[-1], levels[:-1] - levels[-1]
    mean, spread = body["rate"]["mean"], body["rate"]["sd"] ** 2
    noise, diffusion = body["noise"] ** 2, body.get("volatility", 0) ** 2
    joint = spread * np.outer(back, back) - diffusion * np.maximum.outer(back, back) + noise * (1 + np.eye(back.size))
    sign = -1 if body.get("direction") == "falling" else 1

    def at(waits):
        ahead = body.get("start", times[-1]) - times[-1] + waits
        cross = spread * np.outer(back, ahead) + noise
        weights = np.linalg.solve(joint, cross)
        means = levels[-1] + mean * ahead + (known - mean * back) @ weights
        sds = np.sqrt(spread * ahead**2 + diffusion * ahead + noise - (weights * cross).sum(axis=0))
        return ndtr(sign * (means - body["limit"]) / sds), means, sds

    return at


def _metrics_and_scale(body):
    at, margin = forecast(body), abs(body["limit"] - body["history"][-1]["level"]) + body["noise"]
    scale = margin / (abs(body["rate"]["mean"]) + body["rate"]["sd"])
    return lambda waits: dict(zip(("risk", "level.mean", "level.sd"), at(waits), strict=True)), scale


def draw_target(rng):
    body = draw(rng)
    return with_target(rng, body, *_metrics_and_scale(body))


def brute_force(body, result, rng):
    return compared_waits(body, result, *_metrics_and_scale(body))
