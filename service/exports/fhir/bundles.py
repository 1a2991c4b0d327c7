"""A Bundle as JSON text."""

from collections.abc import Callable, Iterator

import orjson

from service.exports.fhir.references import Resource
from service.exports.subjects import omission_note, roster_warnings
from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary

Entries = Callable[[CompletedJob, WarningSummary], Iterator[Resource]]
"""Gives a job's entries, and adds to the summary the warnings for which they have no place."""


def bundle_text(job: CompletedJob, kind: str, entries: Entries) -> Iterator[bytes]:
    """A Bundle of this type, an entry at a time."""
    shared = roster_warnings(job)
    unplaced = WarningSummary("plan", shared)
    yield orjson.dumps({"resourceType": "Bundle", "type": kind})[:-1]
    is_empty = True  # FHIR has no empty lists
    for entry in entries(job, unplaced):
        yield (b',"entry":[' if is_empty else b",") + orjson.dumps(entry)
        is_empty = False
    yield b"" if is_empty else b"]"
    # Tags are a set by their codes. The roster's warnings name other subjects, so they stay out of anyone's CarePlan.
    warnings = enumerate([*shared, *unplaced.lines()], 1)
    tags = {"incomplete": omission_note(job)} | {f"warning-{number}": text for number, text in warnings}
    listed = [{"system": "urn:nextcheck:roster", "code": code, "display": text} for code, text in tags.items() if text]
    yield b',"meta":%b}' % orjson.dumps({"tag": listed}) if listed else b"}"
