"""Cohorts that behave as the two models' examples say. Each rule is the example's own `search`."""

import math
from functools import cache

import numpy as np
from scipy.linalg import expm

from benchmarks.cohorts.comparison import WEEKS_IN_YEAR, Cohort
from benchmarks.stress.trial import answer
from workers.operations.table import OPERATIONS

_WEEKS = 30 * WEEKS_IN_YEAR
_RENEWAL_MARGIN = 3  # reading errors above the limit, so that a wall that is past it is seldom left in service


def _years_to_next(model, history):
    time = answer(f"{model}/optimize", OPERATIONS[f"{model}/optimize"].example | {"history": history})["policy"]["time"]
    return math.inf if time is None else time - history[-1]["time"]


def surveillance(rng, subjects):
    """Everyone enters in the best state. A finding in `act_on` ends the follow-up, as does an evident state."""
    example = OPERATIONS["surveillance/optimize"].example
    states = example["states"]
    rates, seen_as = np.zeros((2, len(states), len(states)))
    for move in example["rates"]:
        rates[states.index(move["from"]), states.index(move["to"])] = move["rate"]
    for each in example.get("misreadings", []):
        seen_as[states.index(each["state"]), states.index(each["seen"])] = each["probability"]
    weekly = expm((rates - np.diag(rates.sum(axis=1))) / WEEKS_IN_YEAR).cumsum(axis=1)[:, :-1]
    seen_as = (seen_as + np.diag(1 - seen_as.sum(axis=1))).cumsum(axis=1)[:, :-1]
    truth, readings = np.zeros((2, subjects, _WEEKS + 1), dtype=np.int8)
    for week in range(1, _WEEKS + 1):
        truth[:, week] = (rng.random((subjects, 1)) > weekly[truth[:, week - 1]]).sum(axis=1)
        readings[:, week] = (rng.random((subjects, 1)) > seen_as[truth[:, week]]).sum(axis=1)
    act_on, evident = (np.isin(states, example[name]) for name in ("act_on", "evident"))
    last_week = np.where(evident[truth].any(axis=1), evident[truth].argmax(axis=1) - 1, _WEEKS)

    @cache
    def rule(history):
        findings = [{"time": week / WEEKS_IN_YEAR, "finding": states[seen]} for week, seen in history]
        return _years_to_next("surveillance", findings)

    return Cohort(readings, act_on[readings], act_on[truth], last_week, rule)


def trend(rng, subjects):
    """Walls that thin at rates of their own. A reading near the limit, or past it, ends the follow-up."""
    example = OPERATIONS["trend/optimize"].example
    rates = rng.normal(example["rate"]["mean"], example["rate"]["sd"], (subjects, 1))
    steps = rng.normal(rates / WEEKS_IN_YEAR, example["volatility"] / math.sqrt(WEEKS_IN_YEAR), (subjects, _WEEKS))
    truth = example["history"][0]["level"] + np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    readings = rng.normal(truth, example["noise"])
    is_renewed = readings <= example["limit"] + _RENEWAL_MARGIN * example["noise"]

    def rule(history):
        return _years_to_next("trend", [{"time": week / WEEKS_IN_YEAR, "level": level} for week, level in history])

    return Cohort(readings, is_renewed, truth < example["limit"], np.full(subjects, _WEEKS), rule)


COHORTS = {"surveillance": surveillance, "trend": trend}
