"""A plan or a roster with `hazard_ratios`, against the same subjects with their `hazard_ratio` worked out."""

import json
import math

import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import WEARING, body, on, roster
from tests.service.imports.uploading import Uploaded, lines, refusal, result_of
from workers.operations.routes import load_request, prepare

RATIOS = {"outdoor": 2.0, "load": 1.02}
REPLACED = {"model": "replacement", "problem": WEARING}
CRANE = {"model": "set-interval", "problem": {"every": 3, "unit": "month"}}


def subject(name="P", **more):
    return {"id": name, "origin": on(-30), **more}


def test_covariates_multiply_the_hazard_ratio_once_even_after_the_request_is_stored():
    asked = body(hazard_ratios=RATIOS, subject=subject(hazard_ratio=0.5, covariates={"outdoor": True, "load": 10}))
    stored = json.loads(load_request("plans", prepare("plans", json.dumps(asked).encode()).stored).model_dump_json())
    expected = call("plans", body(subject=subject(hazard_ratio=1.02**10)))
    assert stored["subject"]["hazard_ratio"] == 0.5
    assert call("plans", stored)["metrics"] == pytest.approx(expected["metrics"])


@pytest.mark.parametrize("ratio", [0.94, 1.06])
def test_a_calendar_year_plans_as_the_years_since_2000_do(ratio):
    at_zero = {"type": "weibull", "shape": 2.5, "scale": 1000 * ratio ** (2000 / 2.5)}
    far, near = (
        call("plans", body(problem, "replacement", hazard_ratios={"year": ratio}, subject=subject(covariates=values)))
        for problem, values in ((WEARING | {"lifetime": at_zero}, {"year": 2015}), (WEARING, {"year": 15}))
    )
    assert far["next_due"] == near["next_due"] and far["metrics"] == pytest.approx(near["metrics"])
    mixed = body(WEARING | {"lifetime": at_zero}, "replacement", hazard_ratios={"year": ratio})
    assert list(refusals("plans", mixed | {"subject": subject(covariates={"year": 15})})) == [
        "/subject/covariates/year"
    ]


@pytest.mark.parametrize(
    ("more", "pointer"),
    [
        ({"hazard_ratios": RATIOS, "subject": subject(covariates={"load": 1})}, "/subject/covariates/outdoor"),
        ({"subject": subject(covariates={"load": 1})}, "/subject/covariates"),
        ({"hazard_ratios": {"load": 2}, "subject": subject(covariates={"load": 2015})}, "/subject/covariates/load"),
        ({"hazard_ratios": {"load": 2}, "subject": subject(covariates={"load": "yes"})}, "/subject/covariates/load"),
        ({"hazard_ratios": {"year": 0.97}, "subject": subject(covariates={"year": 2015})}, "/subject/covariates/year"),
        ({"hazard_ratios": {"load": 0}}, "/hazard_ratios/load"),
        ({"hazard_ratios": {str(n): 1 for n in range(21)}}, "/hazard_ratios"),
        ({"hazard_ratios": RATIOS, **CRANE}, "/hazard_ratios"),
        ({"classes": {"crane": CRANE | {"hazard_ratios": RATIOS}}}, "/classes/crane/hazard_ratios"),
    ],
)
def test_refusals(more, pointer):
    assert list(refusals("plans", body() | more)) == [pointer]


def test_a_file_gives_each_class_its_own_covariates_and_a_missing_value_is_an_error():
    rows = [
        "A,pump,yes,10,",
        "B,pump,No,,",
        "C,fan,n/a,heavy,50%",
        "D,crane,,,",
        "E,pump,roof,5,",
    ]
    table = lines(" / ".join(["id,class,Outdoor,Load (kW),usage,installed", *(f"{row},{on(-30)}" for row in rows)]))
    classes = {"pump": REPLACED, "fan": REPLACED | {"hazard_ratios": {"usage": 4}}, "crane": CRANE}
    result = result_of(Uploaded("rosters", table, classes=classes, hazard_ratios=RATIOS))
    assert [(each.row, each.column) for each in result.errors] == [(3, "Load (kW)"), (6, "Outdoor")]
    assert [plan.subject for plan in result.plans] == ["A", "C", "D"]
    for plan, ratio in zip(result.plans, (2 * 1.02**10, math.sqrt(4)), strict=False):
        expected = call("plans", body(**REPLACED, subject=subject(hazard_ratio=ratio)))
        assert plan.metrics.cost_rate == pytest.approx(expected["metrics"]["cost_rate"])


def test_a_covariate_needs_a_column_which_may_have_another_heading():
    table = lines(f"id,installed,kW / A,{on(-30)},12")
    pointer, detail = refusal("rosters", table, hazard_ratios={"load": 2})
    assert pointer == "/columns" and '{"load": "its heading"}' in detail
    [entry] = Uploaded("rosters", table, hazard_ratios={"load": 2}, columns={"load": "kW"}).entries
    assert entry["covariates"] == {"load": 12}


def test_a_changed_value_or_ratio_is_a_changed_subject():
    def planned(load, ratio=1.1, **more):
        subjects = [subject("A", covariates={"load": load}), subject("B", covariates={"load": 1})]
        return roster(body(**REPLACED, subjects=subjects, hazard_ratios={"load": ratio}, programme="plant", **more))

    first = planned(1)
    for changed, moved in (({"load": 1}, 0), ({"load": 20}, 1), ({"load": 1, "ratio": 6}, 2)):
        assert planned(**changed, previous=first)["totals"]["changes"]["moved"] == moved
