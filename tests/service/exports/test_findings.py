"""The exports of plans that come from findings, by way of the example's files."""

import io
import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

from service.cli.commands import app
from service.imports.uploads import read_upload
from tests.calls import ROOT, call
from tests.engine.planning.checks import roster
from tests.service.exports.test_exports import events, export, table
from tests.service.imports.test_findings import GRADED, WHEN

ASSETS, EVENTS, PLAN = (ROOT / f"examples/survey-{name}" for name in ("assets.csv", "events.csv", "plan.json"))


def week(more_events=b"", **more):
    plan = json.loads(PLAN.read_text()) | more
    asked = read_upload("rosters", plan, ASSETS.read_bytes(), EVENTS.read_bytes() + more_events)
    asked = asked.model_dump(mode="json", by_alias=True) | more
    return asked, roster(asked)


@pytest.fixture(scope="module")
def first():
    return week()


def test_the_example_runs_on_the_command_line(monkeypatch):
    monkeypatch.setattr("workers.logs.configure", lambda level: None)
    monkeypatch.setattr("os.path.sameopenfile", lambda *files: False)
    done = CliRunner().invoke(app, ["run", "rosters", str(ASSETS), "--events", str(EVENTS), "--plan", str(PLAN)])
    assert done.exit_code == 0 and ["L-104", "act_now", "2027-03-01"] in [
        line.split()[:3] for line in done.stdout.splitlines()
    ]
    assert all("L-104" in line for line in done.stderr.splitlines())


def test_the_tables_give_each_risk_and_say_what_to_do(first):
    rows = table(export("csv", *first))
    for row, plan in zip(rows, first[1]["plans"], strict=True):
        assert (row["next_due"], float(row["value"])) == (plan["next_due"], plan["metrics"][plan["objective"]])
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(export("xlsx", *first))).get_sheet_by_name("plans").to_python()
    assert [row[0] for row in sheet if "act_now" in row] == ["L-104"]
    for name in ("csv", "visits", "changes"):
        assert [row["notes"][:11] for row in table(export(name, *first)) if row["notes"]] == ["Inspect now"]
    assert list(map(json.loads, export("ndjson", *first).splitlines())) == first[1]["plans"]


def test_only_a_visit_over_the_limit_is_urgent(first):
    urgent = [(each.summary.value, each.priority.value) for each in events(*first) if "priority" in each.contents]
    assert urgent == [("URGENT Inspection: L-104", "1")]
    for name in ("fhir", "fhir-transaction"):
        resources = [each.resource for each in Bundle.model_validate_json(export(name, *first)).entry]
        marked = [(each.subject.reference, each.priority) for each in resources if getattr(each, "priority", None)]
        assert marked == [("Patient/L-104", "urgent")]


def test_next_weeks_findings_close_a_visit_and_bring_another_forward(first):
    more = b"L-104;02.03.2027;RENEWED\nL-104;03.03.2027;9,9\nT-01;04.03.2027;pitted\n"
    asked, result = week(more, as_of="2027-03-08", previous=first[1])
    assert result["totals"]["changes"]["made"] == 1 and not result["errors"]
    changes = [(row["subject"], row["change"], row["new_date"]) for row in table(export("changes", asked, result))]
    assert changes == [("T-01", "added", "2027-03-08")]


def test_a_failure_that_has_shown_itself_is_not_nothing_due():
    subject = {"id": "A", "origin": "2020-01-01", "findings": [{"date": "2027-02-01", "finding": "severe"}]}
    asked = {**GRADED, **WHEN, "problem": GRADED["problem"] | {"evident": ["severe"]}, "subject": subject}
    (row,) = table(export("csv", asked, call("plans", asked)))
    assert (row["status"], row["next_due"]) == ("act_now", "") and "severe" in row["notes"]
