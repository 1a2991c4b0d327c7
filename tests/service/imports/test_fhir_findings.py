"""The findings in FHIR Observations."""

import pytest

from tests.service.imports.test_fhir import PLAN, bundle, event, ndjson, patient, procedure, upload
from tests.service.imports.test_findings import GRADED, MEASURED, WHEN, YEARLY, found, only_error
from tests.service.imports.uploading import refusal

PATIENTS = patient("A"), patient("B")


def seen(day="2026-01-01", name="A", **more):
    return event(f"Patient/{name}", "Observation", effectiveDateTime=day, **more)


def graded(*codes, **more):
    return seen(valueCodeableConcept={"coding": [{"code": code} for code in codes]}, **more)


def measured(value, unit="mm", **more):
    return seen(valueQuantity={"value": value, "unit": unit}, **more)


def read(model, *resources, **plan):
    return upload(ndjson(*PATIENTS, *resources), **model, **WHEN, **plan)


def test_any_coding_may_be_the_state_and_the_days_other_resources_are_the_same_visit():
    report = event("Patient/A", "DiagnosticReport", effectiveDateTime="2026-01-01")
    resources = procedure("A", "2026-01-01"), graded("312903003", "mild"), report, procedure("A", "2020-01-02")
    uploaded = upload(bundle(*resources, *PATIENTS), **GRADED, **WHEN)
    assert uploaded.entries[0]["findings"] == [{"date": "2026-01-01", "finding": "mild"}]
    assert uploaded.entries[0]["inspections"] == ["2020-01-02"] and not uploaded.warnings


def test_codes_name_the_states_of_a_code_system():
    codes = {"states": {"mild": ["312903003"]}, "passed": ["U"]}
    uploaded = read(GRADED, graded("312903003"), graded("U", day="2026-02-01"), codes=codes)
    assert found(uploaded) == {"A": ["mild"]} and uploaded.entries[0]["inspections"] == ["2026-02-01"]
    assert refusal("rosters", ndjson(*PATIENTS), **PLAN, **GRADED, codes={"renewed": ["NEW"]})[0] == "/codes"


@pytest.mark.parametrize(
    ("model", "resource", "words"),
    [
        (GRADED, graded("mlid"), '"mlid" is not a state'),
        (GRADED, graded("mild", "severe"), "different states"),
        (GRADED, measured(41), "names no state"),
        (MEASURED, graded("mild"), "not a level"),
        (MEASURED, measured("41"), "without quotes"),
        (MEASURED, measured(True), "not a level"),
        (MEASURED, measured(float("nan")), "not a level"),
        (MEASURED, seen(valueQuantity={"value": 30, "comparator": "<"}), "a bound"),
        (MEASURED, seen(valueQuantity={"value": 30, "unit": "cm", "code": "mm"}), "correct one"),
        (MEASURED, measured(41, dataAbsentReason={"text": "error"}), "dataAbsentReason"),
    ],
)
def test_a_value_that_is_no_finding_is_its_subjects_error(model, resource, words):
    error = only_error(read(model, resource))
    assert error.row == 3 and error.column.startswith("Observation.value")
    assert error.cause.startswith("Observation at line 3") and words in error.cause


def test_an_impossible_history_is_located_at_its_observation():
    error = only_error(read(GRADED, graded("none"), graded("mild", day="2024-01-01")))
    assert (error.row, error.column) == (3, "Observation.valueCodeableConcept")


def test_an_observation_with_no_value_is_a_visit_with_no_result_unless_it_was_not_performed():
    absent = [{"coding": [{"code": code}]} for code in ("error", "not-performed")]
    others = seen("2026-02-01"), *(seen(f"2026-0{3 + at}-01", dataAbsentReason=each) for at, each in enumerate(absent))
    uploaded = read(MEASURED, measured(0), *others)
    assert found(uploaded) == {"A": [0]} and uploaded.entries[0]["inspections"] == ["2026-02-01", "2026-03-01"]
    assert uploaded.warns("no result", "line 4, line 5") and [each["row"] for each in uploaded.read["skipped"]] == [6]
    assert read(MEASURED, procedure("A")).warns("No subject has a finding")


def test_units_are_never_mixed():
    own = measured(41), measured(4.3, "cm", day="2026-06-01")
    assert "Observation at line 4" in only_error(read(MEASURED, *own)).cause
    assert found(read(MEASURED, *own, level_unit="mm")) == {"A": [41, 43]}
    others = ndjson(*PATIENTS, measured(41), measured(4.3, "cm", name="B"))
    assert refusal("rosters", others, **PLAN, **MEASURED)[0] == "/level_unit"
    alike = read(MEASURED, measured(41), measured(43, "millimeter", name="B"))
    assert found(alike) == {"A": [41], "B": [43]} and 'the levels are in "mm"' in alike.read["conventions"][-1]


@pytest.mark.parametrize(
    ("later", "levels"),
    [
        (measured(14, id="o", meta={"versionId": "1"}), [14]),
        (measured(41, id="o", meta={"versionId": "2"}, status="amended"), [41]),
        (measured(41, id="o", status="corrected"), [41]),
        (measured(14, id="o", meta={"versionId": "2"}, status="entered-in-error"), None),
        (measured(14, id="other"), [14]),
        (measured(41, id="other"), [14, 41]),
    ],
)
def test_only_the_current_version_of_a_result_counts(later, levels):
    first = measured(14, id="o", meta={"versionId": "1"})
    for pair in ((first, later), (later, first)):
        values = found(read(MEASURED, *pair)).get("A")
        assert (values and sorted(values)) == levels


def test_results_that_may_replace_each_other_are_not_passed_over():
    assert "differs" in only_error(read(MEASURED, measured(14, id="o"), measured(41, id="o"))).cause
    assert read(MEASURED, measured(14), measured(41, status="corrected")).warns("corrected", "line 4")


def test_other_models_read_no_values():
    uploaded = read(YEARLY, measured(14, id="o"), measured("bad", "cm", id="o", status="corrected"))
    assert uploaded.entries[0]["inspections"] == ["2026-01-01"] and not (found(uploaded) or uploaded.warnings)
