"""Files of states and of levels."""

import pytest

from tests.service.imports.uploading import Uploaded, lines, refusal

ROUTE, PLAN = "fit/multistate", {"states": [1, 2], "moves": [[1, 2]]}


def test_a_state_may_be_written_as_a_decimal():
    request = Uploaded(ROUTE, lines("Patient;Years;Stage / a;0;1,0 / a;1,5;1.0 / a;2;2"), **PLAN).request
    assert request.panel(request.structure())[0].seen.tolist() == [0, 0, 1]


def test_a_covariate_keeps_a_heading_that_could_be_the_times():
    text = lines("id,Age,years,state,site / a,50,0,1,N / a,,1,2,N")
    uploaded = Uploaded(ROUTE, text, covariates=["age"], **PLAN)
    assert uploaded.entries == [
        {"unit": "a", "time": 0, "state": "1", "age": 50},
        {"unit": "a", "time": 1, "state": "2"},
    ]
    assert uploaded.read["unread"] == ["site"]


@pytest.mark.parametrize(("name", "columns"), [("age", {"time": "Age"}), ("time", {})])
def test_the_time_may_be_a_covariate_too(name, columns):
    uploaded = Uploaded(ROUTE, lines("id,Age,state / a,50,1 / a,51,2"), covariates=[name], columns=columns, **PLAN)
    assert [(each["time"], each[name]) for each in uploaded.entries] == [(50, 50), (51, 51)]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("b,3,1,0 /  / b,1,2,0", 'row 3, column "Grade": unit "b" at time 3 cannot be "1"'),
        ("b,0,1,0 /  / b,1,9,0", 'row 5, column "Grade": unit "b" at time 1 has "9"'),
        ("b,0,1,NA / b,1,2,0", 'row 3, column "Female": unit "b" at time 0 has no "sex"'),
        ("b,0,1,F / b,1,2,F", 'row 3, column "Female"'),
    ],
)
def test_a_refusal_names_the_files_own_row(rows, words):
    text = lines(f"Follow-up / id,time,Grade,Female / {rows}")
    pointer, detail = refusal(ROUTE, text, covariates=["sex"], columns={"sex": "Female"}, **PLAN)
    assert pointer == "/file" and detail.startswith(words)


def test_a_covariate_needs_a_column():
    pointer, detail = refusal(ROUTE, lines("id,time,state / a,0,1 / a,1,2"), covariates=["sex"], **PLAN)
    assert pointer == "/columns" and '"sex"' in detail


def test_a_thickness_is_a_level_but_not_the_nominal_one():
    uploaded = Uploaded(
        "fit/trend", lines("Tag,Year,Nominal thickness,Wall thickness (mm) / a,2019,12,11.5 / a,2023,12,11.6")
    )
    assert [each["level"] for each in uploaded.entries] == [11.5, 11.6] and not uploaded.warnings
