"""Random distributions and numbers for stress problems."""

import math

import numpy as np

FAMILIES = (
    "exponential",
    "weibull",
    "gamma",
    "loglogistic",
    "lognormal",
    "normal",
    "uniform",
    "gompertz",
    "fixed",
    "piecewise_constant",
    "piecewise_linear",
    "mixture",
)


def between(rng, low, high):
    """Even on a log scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def time_unit(rng):
    return between(rng, 1e-3, 1e9) if rng.random() < 0.5 else 1.0


def distribution(rng, scale, families=FAMILIES, may_never_end=False):
    """A distribution whose bulk lies around `scale`; its mean is finite unless it `may_never_end`."""
    drawn = _plain(rng, scale, pick(rng, *families), families)
    if rng.random() < 0.15:
        drawn["hazard_ratio"] = between(rng, 0.8 if "loglogistic" in str(drawn) else 0.3, 4)
    if rng.random() < 0.1:
        drawn["upper"] = scale * rng.uniform(1.6, 4)
    if may_never_end and rng.random() < 0.3:
        drawn["lifetime_risk"] = between(rng, 0.01, 0.95)
    return drawn


def _plain(rng, scale, family, families):
    match family:
        case "exponential":
            fields = {"mean": scale}
        case "weibull":
            fields = {"shape": between(rng, 0.4, 25), "scale": scale}
        case "gamma":
            shape = between(rng, 0.3, 100)
            fields = {"shape": shape, "scale": scale / shape}
        case "loglogistic":
            fields = {"shape": between(rng, 2.6, 20), "scale": scale}
        case "lognormal":
            fields = {"mu": math.log(scale), "sigma": between(rng, 0.03, 1.5)}
        case "normal":
            fields = {"mean": scale, "sd": scale * between(rng, 0.03, 1.5)}
        case "uniform":
            fields = {"low": scale * pick(rng, 0.0, rng.uniform(0, 0.9)), "high": scale * rng.uniform(1, 2)}
        case "gompertz":
            growth = between(rng, 0.3, 12)
            fields = {"rate": growth / math.expm1(growth) / scale, "growth": growth / scale}
        case "fixed":
            fields = {"value": scale}
        case "mixture":
            parts = [each for each in families if each != "mixture"]
            weights = rng.dirichlet(np.full(rng.integers(2, 4), 2.0)).tolist()
            fields = {
                "components": [
                    {"weight": weight, "distribution": distribution(rng, scale * between(rng, 0.15, 1.5), parts)}
                    for weight in weights
                ]
            }
        case _:
            count = int(rng.integers(2, 9))
            times = np.concatenate(([0], np.sort(rng.uniform(0.02, 1.5, count - 1))))
            rates = np.exp(rng.normal(0, 1.2, count))
            rates[rng.integers(count - 1)] *= rng.random() < 0.6 or count == 2
            rates[-1] = max(rates[-1], 0.3)
            fields = {"times": (times * scale).tolist(), "rates": (rates / scale).tolist()}
    return {"type": family, **fields}
