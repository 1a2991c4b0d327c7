"""Files for fit/lifetime with covariates or repeated failures."""

import pytest

from tests.service.imports.uploading import Uploaded, lines, refusal

ROUTE = "fit/lifetime"
DATED = {"time_unit": "day", "as_of": "2020-04-10"}
REPAIRED = {"repair": "minimal"}
ASSETS = lines("id,installed,outdoor / A,2020-01-01,yes / B,2020-01-01,no")


def records(text, events=None, **plan):
    """Each as its unit if it has one, its entry, bounds and count, and the values of its covariates."""
    found = Uploaded(ROUTE, lines(text) if events is None else text, events, **plan).request.records
    return [
        (*[r.unit] * bool(r.unit), r.entry, r.lower, r.upper, r.count, *(r.covariates or {}).values()) for r in found
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time;event;X (kW) / 5;1;1,5 / 7;0;2", [(0, 5, 5, 1, 1.5), (0, 7, None, 1, 2)]),
        ("lower,upper,x,n / 1,5,Yes,2 / 7,,FALSE,3", [(0, 1, 5, 2, 1), (0, 7, None, 3, 0)]),
        ("Failure time,x / 5,40% / 7,100%", [(0, 5, 5, 1, 0.4), (0, 7, 7, 1, 1)]),
        ("age,inspected,failed,x / 5,10,3,1", [(0, 0, 5, 3, 1), (0, 5, None, 7, 1)]),
        ("age,failures,suspensions,x / 5,2,3,1", [(0, 5, 5, 2, 1), (0, 5, None, 3, 1)]),
        (
            "time,n.risk,n.event,x / 5,3,1,0 / 8,2,2,0 / 4,6,5,1",
            [(0, 5, 5, 1, 0), (0, 8, 8, 2, 0), (0, 4, 4, 5, 1), (0, 4, None, 1, 1)],
        ),
        ("installed,failed,x / 2020-01-01,2020-01-11,1 / 2020-01-01,,0", [(0, 10, 10, 1, 1), (0, 100, None, 1, 0)]),
        (
            "id,start,stop,event,x / A,0,2,0,0 / A,2,3,0,0 / A,3,9,1,1",
            [(0, 3, None, 1, 0), (3, 9, 9, 1, 1)],
        ),
    ],
)
def test_every_layout_reads_covariates(text, expected):
    assert records(text, covariates=["x"], **DATED) == expected


def test_a_covariate_keeps_a_heading_that_another_column_would_take_and_may_be_mapped():
    assert records("age,hours,event,n / 61,5,1,4", covariates=["age", "n"]) == [(0, 5, 5, 1, 61, 4)]
    assert records("time,event,kW / 5,1,4", covariates=["load"], columns={"load": "kW"}) == [(0, 5, 5, 1, 4)]


@pytest.mark.parametrize(
    ("text", "plan", "pointer", "words"),
    [
        ("time,event / 5,1", {}, "/columns", '{"x": "its heading"}'),
        ("time,event,x / 5,1,1 / 6,0,NA", {}, "/file", 'row 3, column "x": this cell is empty'),
        ("time,event,x / 5,1,F / 6,0,M", {}, "/file", "For named groups"),
        ("time,event,x / 5,1,45 / 6,0,no", {}, "/file", "stands among numbers"),
        ("id,start,stop,event,x / A,0,2,0,0 / A,2,3,1,1", {"lifetime_risk": True}, "/covariates", "one value"),
        ("time,event,x / 5,1,1", REPAIRED, "/columns", '"unit"'),
        ("time,unit,event,x / 5,hours,1,1", REPAIRED, "/columns", "unit of time"),
        ("id,time,event,x / A,9,1,1 / A,4,0,1", REPAIRED, "/file", "row 2: the record of"),
        (
            "id,installed,failed,x / A,2020-01-01,2020-02-01,1 / A,2020-02-01,,1",
            REPAIRED | DATED,
            "/file",
            "was new on",
        ),
    ],
)
def test_refusals(text, plan, pointer, words):
    found = refusal(ROUTE, lines(text), covariates=["x"], **plan)
    assert found[0] == pointer and words in found[1]


def test_repeated_failures_keep_their_unit():
    rows = records("System,days,event / A,5,1 / B,9,0 / A,5,1 / A,8,0", **REPAIRED)
    assert rows == [("A", 0, 5, 5, 1), ("B", 0, 9, None, 1), ("A", 0, 5, 5, 1), ("A", 0, 8, None, 1)]


def test_a_dated_record_of_only_failures_ends_at_the_removal_or_as_of():
    text = (
        "id,installed,failed,scrapped / A,2020-01-01,2020-01-11, / B,2020-01-01,2020-01-21,2020-01-31 / C,2020-01-01,,"
    )
    ends = {row[0]: row[2] for row in records(text, **REPAIRED, **DATED) if row[3] is None}
    assert ends == {"A": 100, "B": 30, "C": 100}


def test_work_orders_give_covariates_and_repeated_failures():
    events = lines("id,date,finding / A,2020-01-11,BROKE / A,2020-01-11,BROKE / A,2020-01-31,NEW / A,2020-02-05,BROKE")
    plan = {"codes": {"failed": ["BROKE"], "renewed": ["NEW"]}, "covariates": ["outdoor"], **DATED}
    assert records(ASSETS, events, **plan) == [
        (0, 5, 5, 1, 1),
        (0, 10, 10, 1, 1),
        (0, 20, None, 1, 1),
        (0, 65, None, 1, 1),
        (0, 100, None, 1, 0),
    ]
    assert records(ASSETS, events, **plan, **REPAIRED) == [
        ("A from 2020-01-01", 0, 10, 10, 2, 1),
        ("A from 2020-01-01", 0, 30, None, 1, 1),
        ("A from 2020-01-31", 0, 5, 5, 1, 1),
        ("A from 2020-01-31", 0, 70, None, 1, 1),
        ("B from 2020-01-01", 0, 100, None, 1, 0),
    ]
    assert Uploaded(ROUTE, ASSETS, events, **plan, **REPAIRED).warns("were each counted", "row 3")
    found = plan | REPAIRED | {"codes": {"found_failed": ["BROKE"], "renewed": ["NEW"]}}
    assert refusal(ROUTE, ASSETS, events=events, **found)[0] == "/codes/found_failed"
