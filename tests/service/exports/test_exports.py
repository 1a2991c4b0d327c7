"""Roster files in, and each export read back by a parser that had no part in writing it."""

import csv
import io
import json
from datetime import timedelta

import pytest
import vobject
from fhir.resources.R4B.bundle import Bundle
from openpyxl import Workbook
from python_calamine import CalamineWorkbook

from service.formats import choose
from service.imports.uploads import read_upload
from service.results.completed import CompletedJob
from tests.calls import call
from tests.engine.planning.checks import PUMP, WORKDAYS, body, dates, day, on, roster
from workers.operations.reading import canonical
from workers.operations.routes import ROUTES
from workers.operations.table import OPERATIONS

IDS = ["00042", "=1+1", "-7", "+A", "@B", 'Ü, "x"; y\\z', "#N/A", "a_x0041_b", "Patient/77"]
SHORT = {**PUMP, "search": {"inspections": 3}}
CODE = {"system": "https://plant.example/tasks", "code": "PT-1", "display": "Proof test"}
ASKED = body(
    SHORT,
    subjects=[
        *({"id": name, "origin": on(-119 - 9 * (n % 2))} for n, name in enumerate(IDS)),
        {"id": "done", "origin": on(-900), "inspections": [on(-170)], "fhir_reference": "Device/9"},
        {"id": "bad", "origin": on(4)},
    ],
    calendar=WORKDAYS,
    fhir={"code": CODE},
)


@pytest.fixture(scope="module")
def result():
    return roster(ASKED)


def export(name, asked, result, client="ward"):
    route = "rosters" if "subjects" in asked else "plans"
    rest = json.dumps({key: value for key, value in result.items() if key != "plans"}).encode()
    rows = [json.dumps(plan, separators=(",", ":")).encode() for plan in result.get("plans", ())]
    job = CompletedJob(route, client, rest, lambda: ROUTES[route].request_type.model_validate(asked), lambda: rows)
    return b"".join(choose(route, name).render(job))


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode(), newline="")))


def test_csv_has_a_due_date_and_an_interval_for_each_subject(result):
    *rows, done, bad = table(export("csv", ASKED, result))
    assert [row["id"] for row in rows] == ["00042", "'=1+1", "'-7", "'+A", "'@B", *IDS[5:]]
    for row, plan in zip(rows, result["plans"], strict=False):
        assert (row["next_due"], int(row["fixed_every_days"])) == (
            plan["next_due"],
            plan["fixed_interval"]["every_days"],
        )
        assert list(map(day, row["dates"].split())) == dates(plan)
        assert float(row["value"]) == plan["metrics"]["expected_cost"]
    assert (done["status"], done["next_due"]) == ("nothing_due", "")
    assert (bad["id"], bad["status"]) == ("bad", "error") and bad["notes"].startswith("Row 11, column origin: ")


def test_visits_has_a_row_for_each_visit(result):
    rows = table(export("visits", ASKED, result))
    assert [day(row["date"]) for row in rows] == [when for plan in result["plans"] for when in dates(plan)]


def test_xlsx_keeps_text_as_text_and_dates_as_dates(result):
    book = CalamineWorkbook.from_filelike(io.BytesIO(export("xlsx", ASKED, result)))
    head, *rows = book.get_sheet_by_name("plans").to_python()
    assert [row[0] for row in rows] == [*IDS, "done", "bad"]
    assert [row[head.index("next_due")] for row in rows[:9]] == [day(plan["next_due"]) for plan in result["plans"][:9]]
    assert len(book.get_sheet_by_name("visits").to_python()) == 1 + result["totals"]["visits"]


def events(asked, result, client="ward"):
    return vobject.readOne(export("ics", asked, result, client).decode()).vevent_list


def test_ics_has_an_all_day_event_for_each_visit(result):
    found = events(ASKED, result)
    assert [event.dtstart.value for event in found] == [when for plan in result["plans"] for when in dates(plan)]
    assert all(event.dtend.value - event.dtstart.value == timedelta(1) for event in found)
    assert [event.summary.value for event in found[::3]] == [f"Inspection: {name}" for name in IDS]
    assert len({event.uid.value for event in found}) == len(found)


def test_planning_again_updates_the_same_events():
    first, again = (
        body(SHORT),
        body(SHORT, as_of=on(20), subject={"id": "P", "origin": on(-119), "inspections": [on(15)]}),
    )
    old, new = (events(asked, call("plans", asked)) for asked in (first, again))
    assert [event.uid.value for event in old] == [event.uid.value for event in new]
    assert old[0].dtstart.value < new[0].dtstart.value and int(old[0].sequence.value) < int(new[0].sequence.value)
    assert events(first, call("plans", first), client="erp")[0].uid.value != old[0].uid.value


def test_a_repeated_id_is_pointed_out_and_gets_events_of_its_own():
    asked = body(SHORT, subjects=[{"id": "A", "origin": on(-9)}] * 2)
    twice = roster(asked)
    assert "more than once" in twice["warnings"][0]
    assert len({event.uid.value for event in events(asked, twice)}) == 6


def test_fhir_is_a_collection_of_draft_proposals(result):
    data = export("fhir", ASKED, result)
    bundle, entries = Bundle.model_validate_json(data), json.loads(data)["entry"]
    assert bundle.type == "collection" and bundle.meta.tag[0].code == "incomplete"
    by_url = {entry["fullUrl"]: entry["resource"] for entry in entries}
    assert len(by_url) == len(entries) == len(IDS) + result["totals"]["visits"]  # a device has no CarePlan
    assert {(each["status"], each["intent"]) for each in by_url.values()} == {("draft", "proposal")}
    care_plans = {url: each for url, each in by_url.items() if each["resourceType"] == "CarePlan"}
    for (url, care_plan), plan in zip(care_plans.items(), result["plans"][:-1], strict=True):
        requests = [by_url[each["reference"]["reference"]] for each in care_plan.get("activity", ())]
        assert [day(each["occurrenceDateTime"]) for each in requests] == dates(plan)
        for each in requests:
            assert (each["basedOn"], each["subject"]) == ([{"reference": url}], care_plan["subject"])
            assert each["code"]["coding"] == [CODE]
    subjects = [each["subject"] for each in care_plans.values()]
    assert [subjects[n].get("reference") for n in (0, 1, 8)] == ["Patient/00042", None, "Patient/77"]
    assert subjects[1]["identifier"] == {"value": "=1+1"}


def test_one_plan_exports_like_a_roster_of_one():
    asked = body(SHORT, fhir={"subject": "Device/pump-{id}"})
    plan = call("plans", asked)
    assert [row["next_due"] for row in table(export("csv", asked, plan))] == [plan["next_due"]]
    entries = Bundle.model_validate_json(export("fhir", asked, plan)).entry
    assert [entry.resource.subject.reference for entry in entries] == ["Device/pump-P"] * 3


def uploaded(data, problem=SHORT, model="hidden-failure", **options):
    plan = {key: value for key, value in body(problem, model).items() if key != "subject"}
    return roster(json.loads(canonical(read_upload("rosters", plan | options, data))))


def as_xlsx(*rows):
    book, file = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (b"id,origin,last_inspection,hazard_ratio\n007,2026-11-02,2027-01-15,1.4\n", {}),
        (
            b"EXTSYS1,MXPM,,EN\nASSETNUM,INSTALLDATE,LASTCOMPDATE,HAZARD_RATIO\n007,2026-11-02,2027-01-15T08:00:00,1.4\n",
            {},
        ),
        (b"EQUNR;INBDT;Letzte;Hazard ratio\n007;20261102;15.01.2027;1,4\n", {"columns": {"last_inspection": "Letzte"}}),
        (
            as_xlsx(
                ["ID", "Origin", "Last inspection", "Hazard Ratio"], ["007", day("2026-11-02"), day("2027-01-15"), 1.4]
            ),
            {},
        ),
    ],
    ids=["plain", "maximo", "sap", "xlsx"],
)
def test_a_file_is_planned_as_the_same_subjects_in_json(data, options):
    subject = {"id": "007", "origin": "2026-11-02", "inspections": ["2027-01-15"], "hazard_ratio": 1.4}
    (plan,), (expected,) = uploaded(data, **options)["plans"], roster(body(SHORT, subjects=[subject]))["plans"]
    assert {**plan, "row": 1} == expected


def test_a_bad_row_is_named_by_its_number_and_heading():
    lines = [
        "Pumps",
        "Id,Origin,Last inspection,HR",
        "a,2026-11-02,,",
        "",
        "b,soon,,",
        "c,2026-11-02,2027-04-01,",
        "d,2026-11-02,,0",
    ]
    result = uploaded("\n".join(lines).encode(), columns={"hazard_ratio": "HR"})
    assert [(plan["subject"], plan["row"]) for plan in result["plans"]] == [("a", 3)]
    assert [(error["row"], error["column"]) for error in result["errors"]] == [
        (5, "Origin"),
        (6, "Last inspection"),
        (7, "HR"),
    ]


def test_a_column_that_was_not_read_is_pointed_out():
    assert '"vu le"' in uploaded(b"id,origin,vu le\na,2026-11-02,2027-01-15\n")["warnings"][0]


def test_a_file_gives_grades():
    data = f"id,origin,last_inspection,grade\na,2020-01-01,{on(0)},0\nb,2020-01-01,{on(0)},1\n".encode()
    result = uploaded(data, OPERATIONS["condition/optimize"].example, "condition")
    assert [plan["next_due"] for plan in result["plans"]] == [on(5), on(2)]
