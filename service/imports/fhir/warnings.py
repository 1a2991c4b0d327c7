"""What the reader of a plan should know about the FHIR file behind it."""

from collections.abc import Iterable, Iterator, Sequence

from service.imports.fhir.bundles import Place
from service.imports.fhir.contents import Contents
from service.imports.fhir.events import PERHAPS_MADE
from service.imports.fhir.findings import ObservedFindings
from service.imports.fhir.subjects import Subjects
from service.imports.table import quote, quote_list
from service.text import one_line

_CODES_NAMED, _PLACES_NAMED, _CODE_LENGTH = 10, 3, 120


def file_warnings(contents: Contents, subjects: Subjects) -> Iterator[str]:
    """One warning for each kind of doubt."""
    if contents.reader.lacks_pages:
        yield (
            'The file is one page of a search: a Bundle has a "next" link. Patients and inspections on the other pages '
            "are missing. Fetch every page, and send them in one file, one after another."
        )
    if said := contents.reader.server_error:
        yield f"The server reported a problem, so the file may be incomplete: “{said}”."
    yield from _about_codes(contents, subjects.has_code)
    if subjects.findings and subjects.has_code:
        yield from _about_findings(subjects.findings)
    if events := subjects.without_patient:
        yield (
            f"Inspections whose subject is no Patient of this file were left out: {_at([e.place for e in events])}. "
            "Add those Patients, or correct the references."
        )
    if subjects.too_late:
        names = _distinct(name for name, _ in subjects.too_late)
        yield f'Inspections after "as_of" ({contents.as_of}) were left out, for {names}. Plan as of a later day.'
    if events := [event for event in subjects.not_made if event.status in PERHAPS_MADE]:
        yield (
            f"Inspections with the status {_distinct(event.status for event in events)} were left out, though they "
            f"may have been made: {_at([event.place for event in events])}."
        )
    if names := quote_list(subjects.approximate):
        yield f"For {names}, a date that names only a year or a month was read as its first day."
    if names := quote_list(subjects.inactive):
        yield f"The records of {names} are inactive or replaced, but were planned. Leave them out if they have left."
    if names := _distinct(contents.named_by_uuid):
        yield (
            f'Patients with no id were named by the UUID in their "fullUrl": {names}. A server will not know them by '
            "it. Export them from the server, with their ids."
        )
    if contents.modified:
        yield f'A "modifierExtension" may change what a resource means, and was not read: {_at(contents.modified)}.'


def _about_findings(findings: ObservedFindings) -> Iterator[str]:
    if not findings.count:
        yield (
            'No subject has a finding to plan from. "fhir.code" must be that of the Observations that hold the grade '
            'or level as their own value, not of a Procedure, a DiagnosticReport or a "component".'
        )
    for events, text in (
        (findings.without_value, "Observations with no result were read as visits that found no grade or level: {}."),
        (findings.repeated, "Observations that repeat a subject, a day and a value were counted once: {}."),
        (
            findings.sharing_a_day,
            "Different values of one day were all counted, as readings of one thing: {}. If one was corrected by "
            'another, mark it "entered-in-error". If they are of different sides or sites, plan each by itself.',
        ),
    ):
        if events:
            yield text.format(_at([event.place for event in events]))


def _about_codes(contents: Contents, has_code: bool) -> Iterator[str]:
    wanted = contents.code
    seen = [each for each, _ in contents.codes.most_common()]
    if alike := [each for each in seen if each[1] == wanted.code]:
        yield (
            f'Resources with the code {_codes(alike)} were left out, as their system is not that of "fhir.code". '
            'To count them, leave out its "system".'
        )
    if not has_code:
        held = f"The codes in the file are {_codes(seen)}." if seen else "The file has no such resource with a code."
        yield (
            f'No Procedure, Observation or DiagnosticReport has the code {quote(wanted.code)} of "fhir.code", so '
            f"everyone was planned as never inspected. {held}"
        )


def _codes(codes: Sequence[tuple[str, str]]) -> str:
    named = (one_line(f"{system[:_CODE_LENGTH]}|{code[:_CODE_LENGTH]}") for system, code in codes[:_CODES_NAMED])
    return ", ".join(named) + ", …" * (len(codes) > _CODES_NAMED)


def _at(places: Sequence[Place]) -> str:
    named = ", ".join(map(str, places[:_PLACES_NAMED])) + ", …" * (len(places) > _PLACES_NAMED)
    return f"{len(places):,}, at {named}"


def _distinct(texts: Iterable[str]) -> str:
    return quote_list(list(dict.fromkeys(texts)))
