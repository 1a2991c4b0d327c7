"""FHIR files as the rosters that they make."""

import copy
import json

import pytest

from schemas.jobs import Failure
from service.imports.fhir import bundles, contents
from tests.service.imports.uploading import Uploaded, refusal

SNOMED = "http://snomed.info/sct"
PLAN = {"as_of": "2027-03-01", "fhir": {"code": {"system": SNOMED, "code": "73761001"}}}


def patient(name, born="1960-05-04", **more):
    return {"resourceType": "Patient", "id": name, "birthDate": born, **more}


def event(reference, kind="Procedure", code="73761001", system=SNOMED, **more):
    status = "completed" if kind == "Procedure" else "final"
    concept = {"coding": [{"system": "http://loinc.org", "code": "1-1"}, {"system": system, "code": code}]}
    subject = {"reference": reference} if isinstance(reference, str) else reference
    return {"resourceType": kind, "status": status, "code": concept, "subject": subject, **more}


def procedure(name, day="2020-01-02", **more):
    return event(f"Patient/{name}", performedDateTime=day, **more)


def bundle(*resources, **more):
    entries = [each if "resourceType" not in each else {"resource": each} for each in resources]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries, **more}


def ndjson(*resources):
    return "".join((each if isinstance(each, str) else json.dumps(each)) + "\n" for each in resources)


def upload(content, **plan):
    return Uploaded("rosters", json.dumps(content) if isinstance(content, dict | list) else content, **PLAN | plan)


def inspections(uploaded):
    return {entry["id"]: entry.get("inspections", []) for entry in uploaded.entries}


RESOURCES = [
    event("Patient/b", performedPeriod={"start": "2021-12-31T23:30:00-05:00", "end": "2022-01-01T00:30:00-05:00"}),
    patient("b"),
    patient("a", "1955-01-01", deceasedDateTime="2026-02-03T01:00:00+09:00"),
    patient("c", deceasedBoolean=True),
    {"resourceType": "Encounter", "id": "e"},
    event("Patient/b", "Observation", effectiveInstant="2018-06-07T00:10:00.123+02:00"),
    event("Patient/b", "DiagnosticReport", effectiveDateTime="2018-06-07", status="amended"),
    procedure("b", "2023-01-01", status="not-done"),
    procedure("b", "2024-01-01", code="999"),
]
SUBJECTS = [
    {"id": "b", "origin": "1960-05-04", "inspections": ["2018-06-07", "2021-12-31"], "fhir_reference": "Patient/b"},
    {"id": "a", "origin": "1955-01-01", "ended": "2026-02-03", "fhir_reference": "Patient/a"},
    {"id": "c", "origin": "1960-05-04", "ended": "2027-03-01", "fhir_reference": "Patient/c"},
]
FORMS = {
    "bundle": json.dumps(bundle(*RESOURCES)),
    "indented, with a mark and CRLF": "\ufeff" + json.dumps(bundle(*RESOURCES), indent=1).replace("\n", "\r\n"),
    "utf-16": json.dumps(bundle(*RESOURCES)).encode("utf-16"),
    "nested": json.dumps(bundle(bundle(*RESOURCES[:3]), bundle(bundle(*RESOURCES[3:])), type="batch-response")),
    "pages": json.dumps(bundle(*RESOURCES[:3]), indent=1) + json.dumps(bundle(*RESOURCES[3:]), indent=1),
    "array": json.dumps(RESOURCES),
    "ndjson": ndjson(*RESOURCES),
    "joined ndjson": ("\ufeff" + ndjson(*RESOURCES[:2], "") + "\ufeff" + ndjson(*RESOURCES[2:])).replace("\n", "\r\n"),
    "repeated": ndjson(*RESOURCES, *RESOURCES),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_subjects(form):
    uploaded = upload(FORMS[form], sheet=None, columns={})
    assert (uploaded.entries, uploaded.errors, uploaded.warnings) == (SUBJECTS, [], [])
    assert uploaded.read["unread"] == ["Encounter"]
    assert uploaded.read["skipped"][0]["cause"] == 'its status is "not-done"'


@pytest.mark.parametrize(
    ("full_url", "reference", "is_found"),
    [
        ("urn:uuid:0c3151bd", "urn:uuid:0c3151bd", True),
        ("", "urn:uuid:a", True),
        ("", "https://one.example/fhir/Patient/a", True),
        ("https://one.example/fhir/Patient/a", "Patient/a/_history/2", True),
        ("https://one.example/fhir/Patient/a", "http://one.example/fhir/Patient/a/_history/2", True),
        ("https://one.example/fhir/Patient/a", "https://two.example/fhir/Patient/a", False),
        ("", "Patient?identifier=urn:mrn%7C7", True),
        ("", {"identifier": {"system": "urn:mrn", "value": "7"}}, True),
        ("", {"identifier": {"system": "urn:household", "value": "1"}}, False),
        ("", "Group/a", False),
        ("", "Patient/z", False),
        ("", None, False),
    ],
)
def test_references(full_url, reference, is_found):
    shared, own = {"system": "urn:household", "value": "1"}, {"system": "urn:mrn", "value": "7"}
    entry = {"fullUrl": full_url, "resource": patient("a", identifier=[shared, own])}
    uploaded = upload(
        bundle(entry, patient("b", identifier=[shared]), event(reference, performedDateTime="2020-01-02"))
    )
    assert inspections(uploaded) == {"a": ["2020-01-02"] * is_found, "b": []}
    assert uploaded.warns("no Patient of this file", "/entry/2") != is_found


@pytest.mark.parametrize(
    ("bad", "element", "words"),
    [
        (patient("x", None), "Patient.birthDate", "no date of birth"),
        (patient("x", "1960"), "Patient.birthDate", '"partial_dates"'),
        (patient("x", "1960-02-30"), "Patient.birthDate", "no such day"),
        (patient("x", "04/05/1960"), "Patient.birthDate", "not a FHIR date"),
        (patient("x", deceasedBoolean="true"), "Patient.deceasedBoolean", "without quotes"),
        (patient("x", deceasedDate="2020-01-01"), "Patient.deceasedDate", "no such element"),
        (patient("x", deceasedDateTime="1950"), "Patient.deceasedDateTime", "before the date of birth"),
        (procedure("x", "2020-01"), "Procedure.performedDateTime", "names no day"),
        (procedure("x", "1950-01-01"), "Procedure.performedDateTime", "before the Patient's date of birth"),
        (procedure("x", None), "Procedure.performedDateTime", "no date"),
        (procedure("x", performedString="May"), "Procedure.performedDateTime", "several dates"),
        (procedure("x", status="Done"), "Procedure.status", '"completed"'),
        (procedure("x", code=73761001), "Procedure.code", "CodeableConcept"),
        (event("Patient/x", performedPeriod={"end": "2020-01-01"}), "Procedure.performedPeriod", "gives no day"),
        (json.dumps(procedure("x"))[:-9], None, "not valid JSON"),
        (json.dumps(patient("x"))[:-9], None, "not valid JSON"),
        (json.dumps(patient("x"))[:-1] + ', "birthDate": "1970-01-01"}', "Patient.birthDate", "not a FHIR date"),
        (patient("x", resourceType="patient "), None, 'write "Patient"'),
        (procedure("x", resourceType="PROCEDURE"), None, 'write "Procedure"'),
        ({"subject": {"reference": "Patient/x"}}, None, '"resourceType"'),
    ],
)
def test_a_bad_resource_costs_only_its_own_subject(bad, element, words):
    own = [] if "birthDa" in str(bad) else [patient("x")]
    uploaded = upload(ndjson(patient("a"), "", bad, *own, procedure("a")))
    ((row, column, cause),) = uploaded.errors
    assert (row, column) == (3, element) and "at line 3" in cause and words in cause
    assert uploaded.body["source"]["error_subjects"] == [[3, "x"]]
    assert inspections(uploaded) == {"a": ["2020-01-02"]}


def test_an_error_in_a_nested_bundle_has_its_pointer():
    ((row, _, cause),) = upload(bundle(patient("a"), bundle(patient("b"), patient(None)))).errors
    assert row == 3 and cause.startswith("Patient at /entry/1/resource/entry/1: it has no usable id")


def test_partial_dates_are_read_only_when_asked_and_then_with_a_warning():
    uploaded = upload(ndjson(patient("a", "1960-05"), procedure("a", "2020"), patient("b")), partial_dates="first_day")
    assert (uploaded.entries[0]["origin"], inspections(uploaded)["a"]) == ("1960-05-01", ["2020-01-01"])
    assert uploaded.warns('For "a", a date')


def test_someone_who_has_died_ends_whatever_is_wrong_with_the_inspections():
    uploaded = upload(ndjson(patient("a", deceasedDateTime="2026"), procedure("a", "2020")))
    assert uploaded.entries[0]["ended"] == "2026-12-31" and not uploaded.errors


def test_the_newest_version_counts_and_copies_that_differ_are_an_error():
    old, new = {"meta": {"versionId": "9"}}, {"meta": {"versionId": "10"}}
    versions = [patient("a", **old), patient("a", "1961-01-01", **new), procedure("a", id="p", **old)]
    versions += [procedure("a", id="p", code="other", **new), procedure("a", "2021-01-01", id="q")]
    uploaded = upload(ndjson(*versions, patient("b"), patient("b", "1970-01-01")))
    assert (uploaded.entries[0]["origin"], inspections(uploaded)) == ("1961-01-01", {"a": ["2021-01-01"]})
    assert "its copy at line 7 differs" in uploaded.errors[0][2]


def test_a_history_lists_the_newest_version_first():
    deletion = {"request": {"method": "DELETE", "url": "Procedure/p"}}
    entries = deletion, procedure("a", id="p"), patient("a", "1961-01-01"), patient("a")
    (entry,) = upload(bundle(*entries, type="history")).entries
    assert entry == {"id": "a", "origin": "1961-01-01", "fhir_reference": "Patient/a"}


OUTCOME = {"resourceType": "OperationOutcome", "issue": [{"severity": "error", "diagnostics": "Timed out"}]}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (procedure("a", "2027-03-02"), 'after "as_of" (2027-03-01) were left out, for "a"'),
        (procedure("a", code="444783004"), f"The codes in the file are http://loinc.org|1-1, {SNOMED}|444783004."),
        (procedure("a", system="urn:local"), "urn:local|73761001 were left out"),
        (procedure("a", status="unknown"), "may have been made"),
        (patient("b", active=False), '"b" are inactive'),
        (patient("b", modifierExtension=[{}]), "modifierExtension"),
        ({"fullUrl": "urn:uuid:0c3151bd", "resource": patient(None)}, '"0c3151bd"'),
        (bundle(link=[{"relation": "next", "url": "page2"}]), "one page"),
        (OUTCOME, "Timed out"),
        ({"response": {"status": "403 Forbidden"}}, "403 Forbidden"),
    ],
)
def test_warnings(more, words):
    uploaded = upload(bundle(patient("a"), more))
    assert uploaded.warns(words) and inspections(uploaded)["a"] == [] and not uploaded.errors


@pytest.mark.parametrize("link", [{"relation": "self", "url": "page2"}, {"relation": "previous", "url": "page1"}])
def test_all_the_pages_of_a_search_give_no_warning(link):
    first = bundle(patient("a"), link=[{"relation": "next", "url": "page2"}])
    assert upload(ndjson(first, bundle(procedure("a"), link=[link]))).warnings == []


def test_a_code_with_no_system_matches_any_and_a_pattern_for_references_is_followed():
    fhir = {"code": {"code": "73761001"}, "subject": "https://one.example/Patient/{id}"}
    uploaded = upload(ndjson(patient("a"), procedure("a", system="urn:local")), fhir=fhir)
    assert uploaded.entries == [{"id": "a", "origin": "1960-05-04", "inspections": ["2020-01-02"]}]


@pytest.mark.parametrize(
    ("content", "plan", "pointer", "words"),
    [
        (FORMS["bundle"], {"fhir": {}}, "/fhir/code", "add it"),
        (FORMS["bundle"], {"as_of": "soon"}, "/as_of", "year-month-day"),
        (FORMS["bundle"], {"date_order": "dmy"}, "/date_order", "remove it"),
        (FORMS["bundle"][:-200], {}, "/file", "not valid JSON"),
        (FORMS["indented, with a mark and CRLF"][:-200], {}, "/file", "not valid JSON"),
        ("# export\n" + FORMS["indented, with a mark and CRLF"], {}, "/file", "at line 1"),
        (FORMS["ndjson"] + FORMS["bundle"][:-200], {}, "/file", "not valid JSON"),
        (FORMS["ndjson"] + "{\n" * 101, {}, "/file", "over 100 lines"),
        ('{"a":' * 5_000, {}, "/file", "nested too deeply"),
        ('{"resourceType": "Bundle", "entry": [{"resource":' * 11 + "{}" + "}]}" * 11, {}, "/file", "over 10 deep"),
        ('{"resourceType": "Bundle", "entry": {}}', {}, "/file", "/entry must be one list"),
        (json.dumps(OUTCOME), {}, "/file", "Timed out"),
        (ndjson(procedure("a")), {}, "/file", "no Patient"),
        ('{"output": []}', {}, "/file", 'no "resourceType"'),
        ('<Bundle xmlns="http://hl7.org/fhir"/>', {}, "/file", "_format=json"),
    ],
    ids=range(15),
)
def test_refusals(content, plan, pointer, words):
    found, detail = refusal("rosters", content, **PLAN | plan)
    assert found == pointer and words in detail


def test_only_a_roster_reads_fhir():
    assert "only a roster" in refusal("fit/lifetime", FORMS["bundle"])[1]


@pytest.mark.parametrize(("module", "limit"), [(bundles, "MAX_RESOURCES"), (contents, "MAX_SUBJECTS")])
def test_a_file_past_a_limit_is_too_large(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(Failure) as caught:
        upload(FORMS["ndjson"])
    assert caught.value.problem.status == 413


def paths(node, path=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from paths(child, (*path, key))


def test_no_shape_anywhere_is_a_fault_or_touches_another_subject():
    meta = {"versionId": "1", "lastUpdated": "2020-01-01T00:00:00Z"}
    own = patient("x", meta=meta, identifier=[{"value": "1"}], link=[{"type": "refer"}], deceasedBoolean=False)
    entries = [
        {"fullUrl": "urn:uuid:1", "resource": own, "request": {"url": "Patient/x"}, "response": {"status": "200"}},
        event("Patient/x", id="p", meta=meta, performedPeriod={"start": "2020-01-02"}),
        OUTCOME,
    ]
    inner = bundle(*entries, type="history", link=[{"relation": "next", "url": "2"}])
    for *steps, last in paths(inner):
        for value in (None, 1e999, "", "\ud800\n/" * 800, [], [[None]], {}, {"resourceType": []}):
            node = changed = copy.deepcopy(inner)
            for step in steps:
                node = node[step]
            node[last] = value
            try:
                assert inspections(upload(ndjson(patient("a"), changed, procedure("a"))))["a"] == ["2020-01-02"]
            except Failure as failure:
                assert last == "entry" and failure.problem.status == 422
