"""What the readings say of the level and the rate."""

import math
from typing import NamedTuple

from engine.core import Refusal
from engine.models.trend.problem import Problem

_ROUNDING = 1e-9  # of the levels, in a reading that the model leaves no room to differ


class Posterior(NamedTuple):
    """At the last reading. The symbols are those of the package's docstring."""

    time: float
    level: float  # μ
    level_variance: float  # c
    regression: float  # β
    rate: float  # m
    rate_variance: float  # v
    outlier: tuple[float, float]  # of the reading furthest from its forecast: by how many deviations, and its level


def filtered(problem: Problem) -> Posterior:
    """The posterior after all readings. Refuses one that a model without any noise rules out."""
    history, noise, diffusion = problem.history, problem.noise**2, problem.volatility**2
    first, *others = sorted(range(len(history)), key=lambda index: history[index][0])
    time, level = history[first]
    variance, regression, rate, rate_variance, outlier = noise, 0.0, problem.rate.mean, problem.rate.sd**2, (0.0, level)
    for index in others:
        gap, (time, reading) = history[index][0] - time, history[index]
        level, regression, variance = level + rate * gap, regression + gap, variance + diffusion * gap
        given_rate, surprise = variance + noise, reading - level
        total = given_rate + rate_variance * regression**2
        if not total:
            if abs(surprise) > _ROUNDING * max(abs(reading), abs(history[first][1])):
                detail = f'with no "noise" this reading could only be {level:.12g}: give the gauge\'s error as "noise"'
                raise Refusal(f"/history/{index}/level", detail)
            continue
        outlier = max(outlier, (abs(surprise) / math.sqrt(total), reading))
        level = reading - surprise * noise / total
        rate += rate_variance * regression * surprise / total
        rate_variance *= given_rate / total
        kept = noise / given_rate if noise else 0.0
        regression, variance = regression * kept, variance * kept
    return Posterior(time, level, variance, regression, rate, rate_variance, outlier)
