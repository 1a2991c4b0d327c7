import math

import numpy as np
import pytest

from schemas.distributions import PiecewiseConstant
from tests.calls import call, refusals


def table(measure, values, **more):
    return {"bands": [{"age": age, measure: value} for age, value in values.items()], **more}


def survival(body, *ages):
    return PiecewiseConstant(**call("fit/rates", body)["distribution"]).to_engine().survival(np.array(ages, float))


@pytest.mark.parametrize(
    "labels",
    [
        ("50-54", "55-59", "60+"),
        ("50–55", "55–60", "≥60"),
        ("50 to 54 years", "Age 55 to 59", "60 years and over"),
        ("[50,55)", "55-<60", "60 or older"),
        ("Y50-54", "Y55-59", "Y_GE60"),
    ],
)
def test_bands_however_they_are_labelled_and_ordered(labels):
    result = call("fit/rates", table("rate", dict(zip(labels[::-1], (400, 250, 0.5), strict=True)), per=100_000))
    assert result["distribution"] == {
        "type": "piecewise_constant",
        "times": [0, 50, 55, 60],
        "rates": [0, 5e-6, 0.0025, 0.004],
    }
    assert result["warnings"] == ["The table begins at age 50: the hazard before that is taken as 0."]


def test_a_life_table_is_reproduced_from_either_column():
    by_chance = table("probability", {"<1": 0.01, "1-4": 0.02, "5-84": 0.5, "85+": 1})
    by_survivors = table("survivors", {0: 100_000, 1: 99_000, 5: 97_020, 85: 48_510})
    for body in (by_chance, by_survivors):
        assert survival(body, 1, 5, 85, 165) == pytest.approx([0.99, 0.9702, 0.4851, 0.24255])
        assert "from age 85" in call("fit/rates", body)["warnings"][0]


@pytest.mark.parametrize("labels", [("0-4", "5-9"), ("0-5", "5-10"), (0, 5)])
def test_the_last_band_is_as_wide_as_its_neighbours_imply(labels):
    assert survival(table("probability", dict.fromkeys(labels, 100), per=1000), 10) == pytest.approx([0.81])


def test_counts_over_exposure():
    body = {"bands": [{"age": 0, "age_to": 10, "events": 3, "exposure": 1500}]}
    assert survival(body, 10) == pytest.approx([math.exp(-0.02)])


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (table("rate", {"50-54": 200}), "/per"),
        (table("rate", {"50-54": 0.1, "60-64": 0.1}), "/bands/1/age"),
        (table("rate", {"50-59": 0.1, "55-64": 0.1}), "/bands/1/age"),
        (table("rate", {"50+": 0.1, "60+": 0.1}), "/bands/1/age"),
        (table("rate", {"54-50": 0.1}), "/bands/0/age"),
        (table("rate", {"50-54": 0.1, "All ages": 0.1}), "/bands/1/age"),
        (table("rate", {"50-54": 0.1, "55+": None}), "/bands/1/rate"),
        (table("probability", {0: 1, 1: 0.5}), "/bands/0/probability"),
        (table("survivors", {0: 10, 1: 11}), "/bands/1/survivors"),
        (table("events", {0: 10}), "/bands/0/exposure"),
        ({"bands": [{"age": 0}]}, "/bands/0"),
    ],
)
def test_refusals(body, pointer):
    assert list(refusals("fit/rates", body)) == [pointer]
