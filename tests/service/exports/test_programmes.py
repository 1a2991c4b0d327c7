"""A programme's exports, fed week after week to a calendar and to a store of orders."""

import io
import json
from collections import Counter

import pytest
import vobject
from fhir.resources.R4B.bundle import Bundle
from python_calamine import CalamineWorkbook

from service.cli.errors import CommandError
from service.cli.run.command import run
from tests.calls import call
from tests.engine.planning.checks import PUMP, WORKDAYS, body, on, roster
from tests.service.exports.test_exports import CODE, SHORT, events, export, table
from workers.settings import Settings

EVERY_FOUR_WEEKS = {"every": 4, "unit": "week"}
ODD = '=1+1, "x"|y&z=$\\'


def seen(name, *days, **more):
    return {"id": name, "origin": on(-900), "inspections": [on(day) for day in days], **more}


def week(number, subjects, previous=None, **more):
    """The request and the result of a run that looks ten weeks ahead."""
    dated = {"as_of": on(7 * number), "until": on(7 * number + 70), "programme": "recall", "previous": previous}
    asked = body(EVERY_FOUR_WEEKS, "set-interval", subjects=subjects, calendar=WORKDAYS, fhir={"code": CODE})
    asked |= dated | more
    return asked, roster(asked)


@pytest.fixture(scope="module")
def weeks():
    same = [seen("kept", -10), seen("pump", -10, fhir_reference="Device/9")]
    leavers = [seen("leaves", -10, fhir_reference="Patient/L-1"), seen("sold", -10, fhir_reference="Device/8")]
    first = week(0, [*same, seen("came", -26), seen(ODD, -26), seen("dies", -10), seen("typo", -10), *leavers])
    changed = [seen("came", -26, 2), seen(ODD, -26), seen("dies", -10, ended=on(3)), seen("new", -3)]
    second = week(1, [{"id": "typo", "origin": "soon"}, *changed, *same], first[1])
    return first, second, week(2, [*same, *changed, seen("typo", -10), leavers[0]], second[1])


def planned(result, *lists):
    return {each["id"]: each["date"] for name in lists for plan in result[name] for each in plan["visits"]}


def visits_of(result, name):
    return next(plan["visits"] for plan in result["plans"] if plan["subject"] == name)


def test_a_calendar_fed_each_export_holds_the_plan_and_the_visit_that_was_made(weeks):
    calendar, made = {}, visits_of(weeks[0][1], "came")[0]
    for asked, result in weeks:
        found = events(asked, result)
        assert len({event.uid.value for event in found}) == len(found)
        for event in found:
            assert not event.contents.keys() & {"rrule", "rdate"}
            name, sequence = event.uid.value.removesuffix("@nextcheck"), int(event.sequence.value)
            if name not in calendar or sequence > calendar[name][0]:
                calendar[name] = sequence, str(event.dtstart.value), event.getChildValue("status")
        held = {name: day for name, (_, day, status) in calendar.items() if status != "CANCELLED"}
        assert held == planned(result, "plans", "carried") | {made["id"]: made["date"]}


def test_an_event_has_its_visits_revision_and_a_cancelled_one_still_says_whose_it_was(weeks):
    asked, result = weeks[1]
    found = {event.uid.value.removesuffix("@nextcheck"): event for event in events(asked, result)}
    missed, kept = visits_of(result, ODD)[0], visits_of(result, "kept")[0]
    assert [found[visit["id"]].sequence.value for visit in (missed, kept)] == ["1", "0"]
    assert found[missed["id"]].summary.value == f"Inspection: {ODD}"
    gone = [event for event in found.values() if event.getChildValue("status") == "CANCELLED"]
    assert {each.summary.value for each in gone} == {f"Inspection: {name}" for name in ("dies", "leaves", "sold")}
    assert {each.sequence.value for each in gone} == {"1"}


def updates(asked, result, client="ward"):
    """The resources of a transaction, by the search that finds each, with references resolved to such searches."""
    data = export("fhir-transaction", asked, result, client)
    assert Bundle.model_validate_json(data).type == "transaction"
    entries = json.loads(data).get("entry", [])
    searches = {entry["fullUrl"]: entry["request"]["url"] for entry in entries}
    assert len(set(searches.values())) == len(entries)
    for entry in entries:
        resource = entry["resource"]
        (identifier,) = resource["identifier"]
        search = f"{resource['resourceType']}?identifier={identifier['system']}|{identifier['value']}"
        assert entry["request"] == {"method": "PUT", "url": search} and "id" not in resource
        for link in resource.get("basedOn", ()):
            link["reference"] = searches[link["reference"]]
    return {entry["request"]["url"]: entry["resource"] for entry in entries}


def order(visit):
    return f"ServiceRequest?identifier=urn:nextcheck:visit|{visit['id']}"


def test_orders_loaded_each_week_are_the_plan_and_a_completed_one_is_left_alone(weeks):
    server, made = {}, visits_of(weeks[0][1], "came")[0]
    for number, (asked, result) in enumerate(weeks):
        if number == 1:
            server[order(made)]["status"] = "completed"
        server |= updates(asked, result)
        orders = [each for each in server.values() if each["resourceType"] == "ServiceRequest"]
        drafts = [each for each in orders if each["status"] == "draft"]
        held = {each["identifier"][0]["value"]: each["occurrenceDateTime"] for each in drafts}
        assert held == planned(result, "plans", "carried")
        assert all(server[order(visit)]["status"] == "revoked" for visit in result["cancelled"])
    assert server[order(made)]["status"] == "completed"
    owners = Counter(json.dumps(each["subject"]) for each in server.values() if each["resourceType"] == "CarePlan")
    assert list(owners.values()) == [1] * 7


def test_only_what_changed_differs_from_last_weeks_transaction(weeks):
    before, after = updates(*weeks[0]), updates(*weeks[1])
    result = weeks[1][1]
    for visit in [*visits_of(result, "kept"), *visits_of(result, "pump")]:
        assert visit.get("change") == "added" or after[order(visit)] == before[order(visit)]
    care_plan = after[order(visits_of(result, "kept")[0])]["basedOn"][0]["reference"]
    assert after[care_plan] == before[care_plan]
    for visit in result["cancelled"]:
        assert after[order(visit)] == before[order(visit)] | {"status": "revoked"}
    revoked = [each for each in after.values() if (each["resourceType"], each["status"]) == ("CarePlan", "revoked")]
    assert [each["subject"]["reference"] for each in revoked] == ["Patient/dies", "Patient/L-1"]
    assert [order(visit) in after for visit in result["carried"][0]["visits"]] == [False, False]


def test_both_fhir_formats_use_the_same_identifiers_and_no_other_programme_or_client_does(weeks):
    asked, result = weeks[0]
    data = export("fhir", asked, result)
    Bundle.model_validate_json(data)
    listed = [entry["resource"]["identifier"] for entry in json.loads(data)["entry"]]
    ours = updates(asked, result)
    assert listed == [each["identifier"] for each in ours.values()]
    assert not ours.keys() & updates(*week(0, asked["subjects"], programme="other")).keys()
    assert not [search for search in updates(asked, result, "erp") if search in ours and "CarePlan" in search]


@pytest.mark.parametrize("name", ["fhir", "fhir-transaction"])
@pytest.mark.parametrize(
    ("subject", "pattern", "has_care_plan"),
    [
        ({"id": "7"}, None, True),
        ({"id": "7"}, "Group/{id}", True),
        ({"id": "7"}, "Device/{id}", False),
        ({"id": "pump 7"}, "Device/{id}", False),
        ({"id": "Device/7"}, None, False),
        ({"fhir_reference": "https://plant.example/Patient/fhir/Location/7/_history/2"}, None, False),
        ({"fhir_reference": "Device?identifier=https://plant.example/Patient/tags|7"}, None, False),
        ({"fhir_reference": "https://clinic.example/Device/Patient/7"}, "Device/{id}", True),
    ],
)
def test_only_a_patient_or_a_group_has_a_care_plan(name, subject, pattern, has_care_plan):
    asked = body(EVERY_FOUR_WEEKS, "set-interval", programme="p", until=on(30), calendar={"country": "GB"})
    asked |= {"subject": {"origin": on(-9), **subject}, "fhir": {"subject": pattern}}
    data = export(name, asked, call("plans", asked))
    resources = [entry.resource for entry in Bundle.model_validate_json(data).entry]
    assert [each.get_resource_type() for each in resources] == ["CarePlan"] * has_care_plan + ["ServiceRequest"]
    assert bool(resources[-1].basedOn) == has_care_plan
    assert data.count(b"subdivision") == 1  # the calendar's warning has a place either way


def test_a_transaction_refers_to_no_address_that_is_not_in_it():
    address = "urn:uuid:5cbc121b-cd71-4428-b8b7-31e53eba8184"
    found = updates(*week(0, [seen("A", -3, fhir_reference=address)]))
    assert {each["subject"]["identifier"]["value"] for each in found.values()} == {address}


def test_namesakes_have_orders_and_care_plans_of_their_own():
    found = updates(*week(0, [seen("A", -3), seen("A", -3), {"origin": on(-3)}, {"origin": on(-3)}]))
    assert Counter(each["resourceType"] for each in found.values()) == {"CarePlan": 4, "ServiceRequest": 8}


def test_a_transaction_needs_a_programme(service):
    job = service.post("/v1/plans", json=body(SHORT)).json()
    reply = service.get(f"/v1/jobs/{job['id']}/result?format=fhir-transaction")
    assert reply.status_code == 406 and 'add "programme"' in reply.json()["detail"]


@pytest.mark.parametrize("as_file", [False, True])
def test_the_command_line_says_so_before_it_plans(tmp_path, as_file):
    request = tmp_path / "request.json"
    request.write_text(json.dumps(body(SHORT, subject={"origin": on(9)})))  # planning would refuse this
    name, outputs = ("json", [f"fhir-transaction={tmp_path}/orders.json"]) if as_file else ("fhir-transaction", [])
    with pytest.raises(CommandError, match='add "programme"'):
        run(Settings(), "plans", request, None, name, outputs=outputs)


def test_changes_lists_what_was_added_moved_or_cancelled_and_nothing_else(weeks):
    (_, first), (asked, second) = weeks[:2]
    before, after = planned(first, "plans"), planned(second, "plans", "carried")
    del before[visits_of(first, "came")[0]["id"]]
    dates = {name: (after.get(name, ""), before.get(name, "")) for name in before | after}
    rows = table(export("changes", asked, second))
    assert {row["visit_id"]: (row["new_date"], row["old_date"]) for row in rows} == {
        name: (new, old) for name, (new, old) in dates.items() if new != old
    }
    assert {(row["change"], bool(row["new_date"]), bool(row["old_date"]), row["revision"]) for row in rows} == {
        ("added", True, False, "0"),
        ("moved", True, True, "1"),
        ("cancelled", False, True, "1"),
    }
    assert next(row["subject"] for row in rows if row["change"] == "moved") == f"'{ODD}"
    assert "could not be planned" in rows[0]["notes"]


def test_in_a_first_run_every_visit_is_a_change_and_with_nothing_new_none_is(weeks):
    asked, result = weeks[0]
    rows = table(export("changes", asked, result))
    assert {row["visit_id"]: row["new_date"] for row in rows if row["change"] == "added"} == planned(result, "plans")
    again = week(0, asked["subjects"], result)
    assert table(export("changes", *again)) == []
    assert updates(*again) == updates(asked, result)


def test_one_plan_exports_its_changes_and_cancellations():
    asked = body(EVERY_FOUR_WEEKS, "set-interval", programme="p", until=on(60), subject=seen("A", -3))
    first = call("plans", asked)
    asked |= {"previous": first, "subject": seen("A", -3, ended=on(40))}
    second = call("plans", asked)
    assert [(row["change"], row["old_date"]) for row in table(export("changes", asked, second))] == [
        ("cancelled", on(53))
    ]
    assert [event.getChildValue("status") for event in events(asked, second)] == [None, "CANCELLED"]
    assert [each["status"] for each in updates(asked, second).values()] == ["draft", "draft", "revoked"]


def test_the_list_of_visits_has_those_that_are_carried(weeks):
    asked, result = weeks[1]
    rows = table(export("visits", asked, result))
    assert {row["visit_id"]: row["date"] for row in rows} == planned(result, "plans", "carried")
    assert rows[-1]["id"] == "typo" and "has an error" in rows[-1]["notes"]
    book = CalamineWorkbook.from_filelike(io.BytesIO(export("xlsx", asked, result)))
    head, *cells = book.get_sheet_by_name("visits").to_python()
    assert [row[head.index("visit_id")] for row in cells] == [row["visit_id"] for row in rows]


def test_a_sheet_gives_each_class_its_objective_and_a_due_date_beyond_until():
    classes = {
        "pump": {"model": "hidden-failure", "problem": PUMP},
        "crane": {"model": "set-interval", "problem": {"every": 1, "unit": "year"}},
    }
    subjects = [
        {"id": "P", "origin": on(-119), "class": "pump", "booked": [on(9)]},
        {"id": "C", "origin": "2026-11-02", "class": "crane"},
    ]
    asked = {"time_unit": "day", "as_of": on(0), "until": on(20), "classes": classes, "subjects": subjects}
    asked["calendar"] = {"country": "GB"}
    result = roster(asked)
    pump, crane = table(export("csv", asked, result))
    assert [pump[name] for name in ("class", "next_due", "booked")] == ["pump", on(9), "true"]
    assert float(pump["value"]) == result["plans"][0]["metrics"]["expected_cost"]
    shown = [crane[name] for name in ("class", "status", "next_due", "visits", "visit_id", "objective")]
    assert shown == ["crane", "planned", "2027-11-02", "0", "", "intervals_lost"]
    assert float(crane["value"]) == result["plans"][1]["metrics"]["intervals_lost"]
    assert [event.description.value[:22] for event in events(asked, result)] == [f"Booked for {on(9)}."]


def uids(**more):
    """Those of each subject's one event, without a programme."""
    asked = body(EVERY_FOUR_WEEKS, "set-interval", until=on(27)) | more
    if "subjects" in more:
        del asked["subject"]
    data = export("ics", asked, roster(asked) if "subjects" in more else call("plans", asked))
    return [event.uid.value for event in vobject.readOne(data.decode()).vevent_list]


def test_subjects_with_no_id_never_share_an_event():
    plain = {"origin": on(-9)}
    others = [plain | {"inspections": [on(-2)]}, *(plain | {"fhir_reference": f"Patient/{n}"} for n in (1, 2))]
    alone = [uids(subject=each)[0] for each in (plain, *others)]
    alone += uids(subject=plain, fhir={"subject": "Patient/3"})
    alone += uids(subject=plain, problem={"every": 3, "unit": "week"})
    assert len(set(alone)) == 6
    assert uids(subject=others[1] | {"inspections": [on(-2)]}) == [alone[2]]
    assert uids(subjects=[plain, *others]) == uids(subjects=[*others[::-1], plain])[::-1]
    assert len(set(uids(subjects=[plain, plain]))) == 2


def test_an_error_does_not_hand_a_subjects_events_to_its_namesake():
    _, second = uids(subjects=[seen("A", -9), seen("A", -2)])
    assert uids(subjects=[{"id": "A", "origin": "soon"}, seen("A", -2)]) == [second]
