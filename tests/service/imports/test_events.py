"""An asset list with its work orders, as a roster and as a fit. A slash separates the rows."""

import random
from datetime import datetime

import pytest

from schemas.jobs import Failure
from service.imports import rows
from service.imports.layouts import event_log, histories, lives
from tests.calls import call
from tests.service.imports.samples import workbook
from tests.service.imports.test_fuzz import damaged
from tests.service.imports.uploading import Uploaded, lines, refusal, result_of
from workers.operations.table import OPERATIONS

FIT = "fit/lifetime"
CODES = {"passed": ["OK"], "found_failed": ["FAIL"], "failed": ["Broke"], "renewed": ["NEW"], "ignored": ["CANC"]}
ASSETS = "id,installed / A,2026-01-01 / B,2026-01-01"
A, B = ({"id": name, "origin": "2026-01-01"} for name in "AB")
# A is 10, 20, 30… days old on these days.
EVERY_KIND = (
    "A,2026-01-11,OK / A,2026-01-21,OK / A,2026-01-31,FAIL / A,2026-02-10,OK / A,2026-02-20,BROKE / "
    "A,2026-03-02,NEW / A,2026-03-12,FAIL / A,2026-03-22,OK / A,2026-04-01,CANC"
)


def options(events, header="asset,date,finding", **plan):
    data = events if isinstance(events, bytes) else lines(f"{header} / {events}")
    return {"events": data, "codes": CODES, "time_unit": "day", "as_of": "2027-03-01", **plan}


def planned(events, assets=ASSETS, **plan):
    return Uploaded("rosters", lines(assets), **options(events, **plan))


def fitted(events, assets=ASSETS, **plan):
    return Uploaded(FIT, lines(assets), **options(events, **plan))


def bounds(uploaded):
    return [(each["lower"], each["upper"]) for each in uploaded.body["records"] for _ in range(each["count"])]


def test_the_last_renewal_is_the_origin():
    earlier = ["2026-01-11", "2026-01-21", "2026-01-31", "2026-02-10", "2026-02-20", "2026-03-02"]
    renewed = {"id": "A", "origin": "2026-03-12", "inspections": ["2026-03-12", "2026-03-22"], "before_origin": earlier}
    uploaded = planned(EVERY_KIND)
    assert uploaded.entries == [renewed, B] and not uploaded.warnings
    assert uploaded.read["events"]["rows"] == 9 and "FAIL means found_failed" in uploaded.read["events"]["conventions"]


@pytest.mark.parametrize("finding", ["BROKE", "NEW"])
def test_a_breakdown_or_a_replacement_is_no_inspection(finding):
    assert planned(f"A,2026-05-01,{finding}").entries[0] == {"id": "A", "origin": "2026-05-01"}


def test_each_renewal_ends_a_life_and_the_last_life_ends_at_its_last_pass():
    assert bounds(fitted(EVERY_KIND)) == [(0, 10), (10, None), (10, None), (20, 20), (20, 30)]


def test_the_order_of_the_rows_makes_no_difference():
    shuffled = " / ".join(random.Random(1).sample(EVERY_KIND.split(" / "), 9))
    assert planned(shuffled).entries == planned(EVERY_KIND).entries
    assert fitted(shuffled).entries == fitted(EVERY_KIND).entries


def test_without_inspections_a_life_runs_to_as_of_or_to_its_end():
    assets = "id,installed,scrapped / A,2026-01-01, / B,2026-01-01, / C,2026-01-01,2026-01-06"
    assert bounds(fitted("A,2026-01-11,BROKE", assets, as_of="2026-01-31")) == [
        (5, None),
        (10, 10),
        (20, None),
        (30, None),
    ]
    assert refusal(FIT, lines(assets), **options("A,2026-01-11,BROKE", as_of=None))[0] == "/as_of"


@pytest.mark.parametrize(
    ("second", "first", "life"),
    [("OK", "FAIL", (10, 20)), ("NEW", "FAIL", (10, 20)), ("NEW", "BROKE", (20, 20)), ("FAIL", "BROKE", (20, 20))],
)
def test_two_orders_on_one_day_end_one_life(first, second, life):
    assert bounds(fitted(f"A,2026-01-11,OK / A,2026-01-21,{second} / A,2026-01-21,{first}")) == [life]


def test_ages_are_in_the_time_unit_and_follow_the_usage():
    assets = "id,installed,Utilisation / A,2026-01-01,50% / B,2026-01-01,"
    uploaded = fitted("A,2026-01-11,FAIL / B,2026-01-11,OK", assets, time_unit="hour")
    assert bounds(uploaded) == [(0, 120), (240, None)]
    assert call(FIT, uploaded.body | {"families": ["exponential"]})["time_unit"] == "hour"


def test_a_fit_of_one_class():
    assets = "id,installed,Asset type / A,2026-01-01,Pump / B,2026-01-01,valve / C,never,valve"
    events = "A,2026-01-11,BROKE / B,2026-01-21,OK / B,soon,OK"
    pumps = fitted(events, assets, as_of="2026-01-31", **{"class": "pump"})
    assert bounds(pumps) == [(10, 10), (20, None)] and not pumps.warnings
    assert fitted("A,2026-01-11,BROKE", assets.rpartition(" / ")[0]).warns('"Pump", "valve"', "--class")
    assert refusal(FIT, lines(assets), **options(events, **{"class": "fan"})) == (
        "/class",
        'no row has the class "fan": write one of "Pump", "valve"',
    )


def test_a_class_from_one_file_of_ages():
    text = lines("hours,failed,type / 10,1,pump / 20,1,valve / 30,0,pump")
    assert bounds(Uploaded(FIT, text, **{"class": "pump"})) == [(10, 10), (30, None)]


def test_too_many_different_lives_are_rounded(monkeypatch):
    monkeypatch.setattr(lives, "MAX_RECORDS", 2)
    assets = "id,installed / A,2020-01-01 / B,2020-01-02 / C,2025-01-01"
    uploaded = fitted("A,2026-01-01,OK / B,2026-01-01,OK / C,2026-01-01,FAIL", assets)
    assert len(uploaded.entries) == 2 and uploaded.warns("3 different lives", "rounded")
    assert bounds(uploaded) == [(0, pytest.approx(365, rel=1e-3)), *[(pytest.approx(2191.5, rel=1e-3), None)] * 2]


def test_findings_match_in_any_case_and_spacing():
    uploaded = planned("A,2026-02-01, no  FAULT / B,2026-02-01,1.0", codes={"passed": ["No fault", 1]})
    assert [each["inspections"] for each in uploaded.entries] == [["2026-02-01"]] * 2


@pytest.mark.parametrize("route", ["rosters", FIT])
def test_a_finding_without_a_code_refuses_the_request(route):
    pointer, detail = refusal(route, lines(ASSETS), **options("A,2026-02-01,OK / Z,2026-02-01,Leak"))
    assert pointer == "/codes" and 'no code for "Leak"' in detail and '"Leak", "OK"' in detail


@pytest.mark.parametrize(
    ("route", "plan", "pointer"),
    [
        ("rosters", {"codes": CODES}, "/codes"),
        ("rosters", {"codes": {"failed": ["x"]}}, "/codes"),
        (FIT, {"codes": CODES}, "/codes"),
        ("rosters", {"event_options": {"sheet": "Orders"}}, "/event_options"),
        ("fit/growth", {"events": "x"}, "/events"),
        (FIT, options("A,2026-02-01,OK", codes={"sound": ["OK"]}), "/codes/sound"),
        (FIT, options("A,2026-02-01,OK", codes={"passed": ["OK"], "ignored": ["ok"]}), "/codes/ignored"),
        (FIT, options("A,2026-02-01,OK", time_unit=None), "/time_unit"),
        (FIT, options("A,2026-02-01,CANC / A,2026-01-01,OK"), "/events"),
        ("rosters", options("A,2026-02-01,OK", "asset,date,remark"), "/columns"),
        ("rosters", options("A,01/02/2026,OK"), "/date_order"),
        ("rosters", options(b"%PDF"), "/events"),
        ("rosters", options("A,2026-02-01,OK", as_of="soon"), "/as_of"),
    ],
)
def test_refusals(route, plan, pointer):
    assert refusal(route, lines(ASSETS), **plan)[0] == pointer


@pytest.mark.parametrize(
    ("row", "heading", "words"),
    [
        ("A,2026-02-30,OK", "date", "not a day in the calendar"),
        ("A,,OK", "date", "empty"),
        ("A,2026-02-01,", "finding", '"ignored"'),
        ("A,2026-02-01,OK,late", None, "more cells"),
    ],
)
def test_a_bad_row_costs_only_its_subject_its_plan_and_refuses_a_fit(row, heading, words):
    events = f"B,2026-02-01,OK / {row} / A,2026-03-01,OK / A,,CANC"
    result = result_of(planned(events))
    (error,) = result.errors
    assert (error.file, error.row, error.column, error.subject) == ("events", 3, heading, "A") and words in error.cause
    assert [plan.subject for plan in result.plans] == ["B"] and result.totals.failed == 1
    pointer, detail = refusal(FIT, lines(ASSETS), **options(events))
    assert pointer == "/events" and detail.startswith("row 3") and words in detail


def test_a_bad_row_without_an_id_costs_no_plan():
    result = result_of(planned(",2026-02-01,OK / A,2026-02-01,OK"))
    assert [(each.file, each.row, each.column, each.subject) for each in result.errors] == [
        ("events", 2, "asset", None)
    ]
    assert (result.totals.planned, result.totals.subjects) == (2, 2)
    assert any("name no subject" in warning for warning in result.warnings)


def test_every_subject_keeps_its_first_error_when_there_are_too_many(monkeypatch):
    monkeypatch.setattr(event_log, "MAX_FURTHER_ERRORS", 1)
    uploaded = planned("A,x,OK / A,x,OK / A,x,OK / B,x,OK")
    assert [(row, name) for row, _, _, name in uploaded.body["source"]["event_errors"]] == [
        (2, "A"),
        (3, "A"),
        (5, "B"),
    ]
    assert uploaded.warns("1 more rows are bad")


@pytest.mark.parametrize(
    ("row", "words", "more"),
    [
        ("Z,2026-02-01,OK", 'unknown ids were left out: "Z"', {}),
        ("A,2027-03-02,FAIL", 'after "as_of"', {}),
        ("A,2026-02-01,ok", "counted once", {}),
        ("A,2025-12-01,FAIL", "earlier life", {"before_origin": ["2025-12-01"]}),
    ],
)
def test_an_event_that_does_not_count_is_named(row, words, more):
    events = f"A,2026-02-01,OK / {row}"
    assert planned(events).entries == [{**A, "inspections": ["2026-02-01"], **more}, B]
    assert bounds(fitted(events)) == [(31, None)]
    assert planned(events).warns(words, "row 3") and fitted(events).warns(words, "row 3")


def test_an_event_after_the_end_is_named():
    uploaded = planned("A,2026-03-01,NEW", "id,installed,scrapped / A,2026-01-01,2026-02-01")
    assert uploaded.entries == [{**A, "ended": "2026-02-01"}] and uploaded.warns("had ended", "row 2")


def test_a_failure_on_the_day_of_the_origin_is_that_of_the_unit_before():
    uploaded = fitted("A,2026-01-01,BROKE / A,2026-01-11,OK")
    assert bounds(uploaded) == [(10, None)] and uploaded.warns('"A" failed on the day of the origin')


def test_a_log_with_no_rows_yet():
    uploaded = planned("")
    assert uploaded.entries == [A, B] and uploaded.warns("No event was used")


def test_ids_match_in_spite_of_padding_unless_two_could_be_meant():
    assets = "id,installed / 17,2026-01-01 / a,2026-01-01 / A,2026-01-01"
    uploaded = planned("000017,2026-02-01,OK / A,2026-02-01,OK / 0a,2026-02-02,OK", assets)
    assert [each.get("inspections") for each in uploaded.entries] == [["2026-02-01"], None, ["2026-02-01"]]
    assert uploaded.warns("leading zeros", "row 2") and uploaded.warns('"0a"')


def test_an_id_with_two_origins_cannot_take_events():
    assets = f"{ASSETS} / A,2026-06-01"
    assert [each.subject for each in result_of(planned("A,2026-07-01,OK", assets)).plans] == ["B"]
    assert "row 2 has this id too" in refusal(FIT, lines(assets), **options("A,2026-07-01,OK"))[1]


@pytest.mark.parametrize(
    ("header", "row", "plan"),
    [
        ("ID,Equipment,Due date,Completed on,Status,Result", "1,A,2026-01-15,2026-02-25 13:05:00,CLSD,OK", {}),
        ("WONUM,ASSETNUM,ACTFINISH,Outcome", "1,A,2/25/2026 1:05 PM,OK", {}),
        ("Objekt;Datum;Befund", "A;25.02.2026;OK", {}),
        ("asset,x,y", "A,25/02/26,OK", {"columns": {"date": "x", "finding": "y"}, "latest_year": 2030}),
        ("id,x,date,code", "B,A,2026-02-25,OK", {"event_options": {"columns": {"id": "x"}}}),
    ],
)
def test_headings_of_events(header, row, plan):
    assert planned(row, header=header, **plan).entries == [{**A, "inspections": ["2026-02-25"]}, B]


def test_events_in_a_workbook():
    data = workbook([["Work orders"], ["Asset", "Date", "Finding"], ["A", datetime(2026, 2, 25, 23, 59), "OK"]])
    assert planned(data).entries[0]["inspections"] == ["2026-02-25"]


def test_the_lists_own_inspections_are_kept_and_only_the_latest_of_earlier_lives(monkeypatch):
    monkeypatch.setattr(histories, "MAX_INSPECTIONS", 2)
    assets = "id,installed,last inspection / A,2026-01-01,2026-01-03 / A,2026-01-01,2026-03-01"
    (entry,) = planned("A,2026-01-02,OK / A,2026-01-04,OK / A,2026-02-01,NEW", assets).entries
    assert (entry["inspections"], entry["before_origin"]) == (["2026-03-01"], ["2026-01-03", "2026-01-04"])


def test_events_have_a_row_limit_of_their_own(monkeypatch):
    monkeypatch.setattr(rows, "MAX_ROWS", 2)
    assert planned(EVERY_KIND).read["events"]["rows"] == 9
    monkeypatch.setattr(rows, "MAX_EVENT_ROWS", 8)
    with pytest.raises(Failure) as caught:
        planned(EVERY_KIND)
    assert caught.value.problem.status == 413 and "events file" in caught.value.problem.detail


@pytest.mark.parametrize(("event", "grade"), [("2026-01-15,OK", 2), ("2026-03-01,FAIL", 0), ("2026-03-01,OK", None)])
def test_a_grade_holds_only_until_the_next_event(event, grade):
    problem = {"model": "condition", "problem": OPERATIONS["condition/optimize"].example}
    assets = "id,installed,last inspection,grade / A,2026-01-01,2026-02-01,2"
    assert planned(f"A,{event}", assets, **problem).entries[0].get("grade") == grade


def test_a_subject_with_a_bad_event_keeps_its_visits():
    plan = {
        "programme": "plant",
        "model": "set-interval",
        "problem": {"every": 2, "unit": "year"},
        "until": "2029-01-01",
    }
    first = result_of(planned("A,2026-02-01,OK", **plan))
    second = result_of(planned("A,2026-02-01,OK / A,soon,OK", previous=first.model_dump(mode="json"), **plan))
    assert [(each.subject, each.visits[0].id) for each in second.carried] == [("A", first.plans[0].visits[0].id)]
    assert not second.cancelled


@pytest.mark.parametrize("route", ["rosters", FIT])
def test_damaged_files_give_a_request_or_a_refusal(route):
    rng, outcomes = random.Random(2), set()
    assets = lines(
        "id,installed,usage,booked,/horizon,scrapped / A,2026-01-01,50%,2027-04-01;2027-05-01,9.5, / B,2026-01-01,,,,y"
    )
    events = lines(f"asset,date,finding / {EVERY_KIND}")
    for _ in range(100):
        files = [assets.encode(), events.encode()]
        files[which] = damaged(files[which := rng.randrange(2)], rng)
        try:
            Uploaded(route, files[0], **options(files[1]))
            outcomes.add(200)
        except Failure as failure:
            outcomes.add(failure.problem.status)
    assert outcomes == {200, 422}
