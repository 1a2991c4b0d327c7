"""Rosters in which no two subjects are alike. The figures are invented."""

import math
from datetime import date, timedelta
from typing import Any

import numpy as np

from workers.operations.table import OPERATIONS

TODAY = date(2027, 3, 1)


def _table(ages: range, rates: list[float]) -> dict[str, Any]:
    return {"type": "piecewise_constant", "times": list(ages), "rates": [round(each, 7) for each in rates]}


def clinic(subjects: int, seed: int = 0) -> dict[str, Any]:
    """The body of a screening roster with tabulated rates."""
    rng, bands, years = np.random.default_rng(seed), range(0, 90, 5), range(100)
    problem = {
        "onset": _table(bands, [0.0045 / (1 + math.exp((50 - age) / 7)) for age in bands]),
        "sojourn": {"type": "exponential", "mean": 3},
        "competing_risk": _table(years, [2e-4 + 3e-5 * math.exp(0.09 * age) for age in years]),
        "test": {"sensitivity": 0.85, "specificity": 0.9},
        "costs": {"inspection": 100, "false_alarm": 500, "detected": 25_000, "surfaced": 120_000},
        "discount_rate": 0.03,
        "horizon": 85,
        "search": {"min_gap": 0.5},
    }

    def ago(low: int, high: int) -> str:
        return str(TODAY - timedelta(int(rng.integers(low, high))))

    return {
        "model": "screening",
        "problem": problem,
        "time_unit": "year",
        "as_of": str(TODAY),
        "calendar": {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "country": "DE"},
        "subjects": [
            {
                "id": f"{number:06}",
                "origin": ago(45 * 365, 72 * 365),
                "inspections": [ago(60 + 730 * past, 760 + 730 * past) for past in range(rng.integers(4))],
                "hazard_ratio": round(float(rng.lognormal(0.2, 0.45)), 3),
            }
            for number in range(subjects)
        ],
    }


def recall(model: str, subjects: int, seed: int = 0) -> dict[str, Any]:
    """The body of a roster of `surveillance` or `trend`, with five findings for each subject."""
    rng, example = np.random.default_rng(seed), OPERATIONS[f"{model}/optimize"].example
    problem = {name: value for name, value in example.items() if name != "history"}
    ago = (rng.integers(200, 500, (subjects, 5)).cumsum(axis=1) - 200)[:, ::-1]
    if model == "trend":
        levels = rng.uniform(8.3, 10, (subjects, 1)) + 0.15 * ago / 365.25 + rng.normal(0, 0.12, ago.shape)
        field, values = "level", levels.round(2).tolist()
    else:
        field, values = "finding", rng.choice(["clear", "early"], ago.shape, p=(0.8, 0.2)).tolist()
    return clinic(0) | {
        "model": model,
        "problem": problem,
        "subjects": [
            {
                "id": f"{number:06}",
                "origin": str(TODAY - timedelta(int(rng.integers(45 * 365, 72 * 365)))),
                "findings": [
                    {"date": str(TODAY - timedelta(days)), field: value}
                    for days, value in zip(ago[number].tolist(), values[number], strict=True)
                ],
            }
            for number in range(subjects)
        ],
    }
