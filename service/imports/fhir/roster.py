"""From a FHIR file and the rest of a body to the roster that the same subjects would make as JSON."""

from datetime import date
from typing import Any, Literal

from pydantic import Field

from engine.core import Refusal
from schemas.fields import Schema
from schemas.files import MAX_SHORT_TEXT_LENGTH
from schemas.jobs import Failure, Problem
from schemas.planning.calendars import Day
from schemas.planning.requests import FHIR_ID, FhirOptions
from schemas.planning.rosters.requests import MAX_SUBJECTS, RosterRequest
from service.imports.fhir.contents import Contents
from service.imports.fhir.findings import ObservedFindings, observed_findings
from service.imports.fhir.subjects import BadResource, Subjects
from service.imports.fhir.warnings import file_warnings
from service.imports.layouts import UPLOADS
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.scales import GRADED, MEASURED
from service.imports.layouts.findings.units import LevelUnit
from service.imports.table import quote_list
from service.text import one_line
from workers.operations.reading import validate

ROUTE = "rosters"

_TYPES_NAMED, _NAME_LENGTH = 200, 100
_ELEMENTS = {
    "id": "Patient.id",
    "origin": "Patient.birthDate",
    "ended": "Patient.deceased[x]",
    "last_inspection": "performed[x] or effective[x]",
}
_NO_CODE = (
    'a FHIR file needs the code of its inspections: add it, as "fhir": {"code": {"system": "http://snomed.info/sct", '
    '"code": "73761001"}}'
)


class FhirFileOptions(Schema):
    partial_dates: Literal["first_day"] | None = None
    """For a FHIR file: reads a date that names only a year or a month as its first day. Left out, it is an error."""


class _Options(FhirFileOptions):
    """The fields of the body that reading depends on."""

    as_of: Day = Field(default_factory=date.today)
    fhir: FhirOptions = FhirOptions()
    codes: Codes | None = None
    level_unit: LevelUnit = None


def read_fhir(route: str, plan: dict[str, Any], data: bytes) -> Schema:
    """The validated roster. `plan` is the body without its subjects. Raises `Failure`, `Refusal`."""
    if route != ROUTE:
        raise Failure(Problem.at("/file", "this is JSON or FHIR, and only a roster reads FHIR: send CSV or XLSX"))
    table_options = UPLOADS[route].option_names
    for_findings = ("codes", "level_unit") if plan.get("model") in (GRADED, MEASURED) else ()
    for name in table_options:
        if plan.get(name) and name not in for_findings:
            raise Failure(Problem.at(f"/{name}", "this is for CSV and XLSX files, and the file is FHIR: remove it"))
    names = [name for name in _Options.model_fields if name in for_findings or name not in table_options]
    options = validate(_Options, {name: plan[name] for name in names if name in plan})
    fields = _file_fields(data, options, observed_findings(plan, options.codes or Codes(), options.level_unit))
    body = {name: value for name, value in plan.items() if name not in (*table_options, *FhirFileOptions.model_fields)}
    return validate(RosterRequest, {**body, "as_of": str(options.as_of), **fields})


def _file_fields(data: bytes, options: _Options, findings: ObservedFindings | None) -> dict[str, Any]:
    if options.fhir.code is None:
        raise Refusal("/fhir/code", _NO_CODE)
    read_value = findings.read_value if findings else None
    contents = Contents(data, options.fhir.code, options.as_of, options.partial_dates is not None, read_value)
    if not contents.patients and not any(kind == "Patient" for _, kind, _ in contents.nameless):
        raise Refusal("/file", _no_patients(contents))
    subjects = Subjects(contents, findings)
    for _, entry, *_ in subjects.linked:
        if options.fhir.subject is None and FHIR_ID.fullmatch(entry["id"]):
            entry["fhir_reference"] = f"Patient/{entry['id']}"
    source = {
        "rows": [each.row for each in subjects.linked],
        "headings": _elements(findings),
        "errors": [_error(each) for each in subjects.bad],
        "error_subjects": [[each.place.row, each.subject] for each in subjects.bad if each.subject is not None],
        "inspection_rows": {str(row): rows for row, _, rows, _ in subjects.linked if rows},
        "finding_rows": {str(row): rows for row, _, _, rows in subjects.linked if rows},
        "warnings": [warning[:MAX_SHORT_TEXT_LENGTH] for warning in file_warnings(contents, subjects)],
        "read": _reading(contents, subjects),
    }
    return {"subjects": [each.entry for each in subjects.linked], "source": source}


def _elements(findings: ObservedFindings | None) -> dict[str, str]:
    if findings is None:
        return _ELEMENTS
    return _ELEMENTS | {
        "finding": f"Observation.{'valueQuantity' if findings.scale.is_measured else 'valueCodeableConcept'}"
    }


def _no_patients(contents: Contents) -> str:
    if said := contents.reader.server_error:
        return f"this is the server's error, “{said}”: correct the search, and export again"
    if contents.nameless and len(contents.nameless) == contents.reader.count:
        return 'this JSON has no "resourceType": send a FHIR Bundle or NDJSON, or a CSV or XLSX file'
    others = f", beside {quote_list(list(contents.other_types))}" * bool(contents.other_types)
    return f'there is no Patient in this file{others}: export them too, as with "_include=Procedure:patient"'


def _error(bad: BadResource) -> list[object]:
    element = bad.fault.element and one_line(f"{bad.kind}.{bad.fault.element[:_NAME_LENGTH]}")
    return [bad.place.row, element, f"{bad.kind or 'the resource'} at {bad.place}: {bad.fault.cause}"]


def _reading(contents: Contents, subjects: Subjects) -> dict[str, Any]:
    skipped = [
        (
            event.place.row,
            'it was not performed, or its value is "ignored"' if event.outcome else f'its status is "{event.status}"',
        )
        for event in subjects.not_made
    ]
    units = subjects.findings.units.conventions() if subjects.findings else []
    skipped += [(event.place.row, "its Patient is not in the file") for event in subjects.without_patient]
    skipped += [(event.place.row, 'it is after "as_of"') for _, event in subjects.too_late]
    return {
        "sheet": None,
        "header_row": None,
        "rows": contents.reader.count,
        "columns": _elements(subjects.findings),
        "unread": [one_line(kind[:_NAME_LENGTH]) for kind, _ in contents.other_types.most_common(_TYPES_NAMED)],
        "skipped": [{"row": row, "cause": cause} for row, cause in sorted(skipped)[:MAX_SUBJECTS]],
        "conventions": ["a date is the day as written, in its own time zone", "one day has one inspection", *units],
    }
