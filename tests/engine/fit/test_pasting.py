"""A fit goes into a model as it is."""

import json
import math

import pytest

from tests.calls import ROOT, call
from workers.operations.table import OPERATIONS

EXAMPLES = ROOT / "examples"


def fitted(verb):
    return call(f"fit/{verb}", OPERATIONS[f"fit/{verb}"].example)


@pytest.mark.parametrize("verb", ["lifetime", "growth", "transitions", "rates", "multistate", "trend"])
def test_the_example_files_are_the_examples(verb):
    assert json.loads((EXAMPLES / f"fit-{verb}.json").read_text()) == OPERATIONS[f"fit/{verb}"].example


def test_every_lifetime():
    for candidate in fitted("lifetime")["candidates"]:
        body = {"lifetime": candidate["distribution"], "costs": {"inspection": 10, "downtime": 1}}
        assert call("hidden-failure/optimize", body)["solver"]["converged"]


def test_growth():
    body = {**OPERATIONS["degradation/evaluate"].example, "growth": fitted("growth")["growth"]}
    assert 0 < call("degradation/evaluate", body)["metrics"]["detection_probability"] < 1


def test_transitions():
    costs = {"inspection": 1, "downtime": 50, "repair": [[0, None], [10, 0], [60, None]]}
    body = {"transitions": fitted("transitions")["transitions"], "max_interval": 8, "costs": costs}
    result = call("condition/optimize", body)
    assert result["solver"]["converged"] and result["warnings"] == []


def test_rates():
    body = {"onset": fitted("rates")["distribution"], "horizon": 50, "policy": {"times": [50]}}
    assert call("screening/evaluate", body)["metrics"]["detection_probability"] == pytest.approx(0.0029955045)


def test_multistate():
    result = call("fit/multistate", {**OPERATIONS["fit/multistate"].example, "misreadings": [["worn", "good"]]})
    body = {name: result[name] for name in ("states", "rates", "misreadings")}
    body |= {"history": [{"time": 0, "finding": "worn"}], "act_on": ["failed"], "policy": {"time": 1}}
    risk = call("surveillance/evaluate", body)["metrics"]["risk"]
    assert risk == pytest.approx(-math.expm1(-result["rates"][2]["rate"]))


def test_trend():
    result = fitted("trend")
    body = {name: result[name] for name in ("rate", "volatility", "noise")}
    body |= {"history": [{"time": 0, "level": 12}], "limit": 8, "direction": "falling", "policy": {"time": 10}}
    assert call("trend/evaluate", body)["metrics"]["level"]["mean"] == pytest.approx(12 + 10 * result["rate"]["mean"])
