"""The JSON values of a file: one, or one after another as in NDJSON."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from engine.core import Refusal
from service.imports.table import MAX_BYTES, MAX_LINES, TooLarge

MAX_BROKEN_LINES = 100

_HEAD_BYTES = 4_096  # from which a file is recognised
_LINES_TRIED = 5  # to tell NDJSON with a broken line from one broken document
_JSON = re.compile(r'\A[\s\ufeff]*(?:\[\s*)?\{\s*"|^[ \t]*\{? ?"resourceType" ?:', re.MULTILINE)
_XML = re.compile(r"""\A[\s\ufeff]*<.*xmlns=["']http://hl7\.org/fhir["']""", re.DOTALL)
_BETWEEN = re.compile(r"[\s\ufeff\x1a]*")  # files joined end to end have a byte-order mark at each join
_REST_OF_LINE = re.compile(r"[^\r\n]*")
_WHOLE_LINE = re.compile(r"(?<![^\r\n\ufeff])\{[^\r\n]*")
_BUNDLE = re.compile(r'"(?:Bundle|entry)"')

_ELEMENTS_READ = re.compile(
    "resourceType|id|meta|modifierExtension|type|link|entry|issue"
    "|identifier|active|birthDate|deceased.*|status|code|subject|performed.*|effective.*"
)
_WITH_VALUES = re.compile(_ELEMENTS_READ.pattern + "|value.*|dataAbsentReason")
_REPEATED = object()  # the value of a key that an object has twice: it has no valid type, so neither is taken


class BrokenLine(NamedTuple):
    """A line of NDJSON that is not JSON."""

    text: str
    cause: str


def is_fhir(data: bytes) -> bool:
    """Whether the file is JSON, or FHIR as XML, and so is no table."""
    head = _decoded(data[:_HEAD_BYTES])
    return bool(_JSON.search(head) or _XML.match(head))


def documents(data: bytes, with_values: bool) -> Iterator[tuple[int, Any]]:
    """Each JSON value or `BrokenLine`, with the line on which it begins. Raises `Refusal`."""
    if len(data) > MAX_BYTES:
        cure = 'export only the Patients and the one code, and leave out other elements with "_elements"'
        raise TooLarge(f"the file is over {MAX_BYTES // 10**6} MB: {cure}")
    text = _decoded(data)
    if _XML.match(text[:_HEAD_BYTES]):
        raise Refusal("/file", 'this is FHIR as XML: ask the server for JSON, with "_format=json"')
    line, start, end, broken = 1, 0, 0, 0
    decoder = json.JSONDecoder(object_pairs_hook=partial(_object, _WITH_VALUES)) if with_values else _DECODER
    newline = "\n" if "\n" in text else "\r"
    while (position := _end_of(_BETWEEN, text, end)) < len(text):
        line, start = line + text.count(newline, start, position), position
        if line > MAX_LINES:
            raise TooLarge(f"the file has over {MAX_LINES:,} lines of NDJSON: export only what the roster needs")
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            end = _end_of(_REST_OF_LINE, text, start)
            # A Bundle that is cut short has lost Patients, whose visits would then be cancelled.
            if _BUNDLE.search(text, start, end) or not (broken or _is_ndjson(text)):
                raise Refusal("/file", f"this is not valid JSON ({_cause(error)}): export it again") from None
            if (broken := broken + 1) > MAX_BROKEN_LINES:
                raise Refusal("/file", f"over {MAX_BROKEN_LINES} lines are not JSON: export the file again") from None
            value = BrokenLine(text[start:end], "this line is not valid JSON: export it again")
        yield line, value


def _decoded(data: bytes) -> str:
    """What is read is ASCII, so a name in another character set does no harm."""
    return data.decode(json.detect_encoding(data), errors="replace")


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    return match.end() if (match := pattern.match(text, start)) else start


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
    return "it is nested too deeply" if isinstance(error, RecursionError) else "it has a number of too many digits"


def _is_ndjson(text: str) -> bool:
    if text.startswith("[", _end_of(_BETWEEN, text, 0)):
        return False
    for line in islice(_WHOLE_LINE.finditer(text), _LINES_TRIED):
        try:
            if "resourceType" in _DECODER.decode(line[0]):
                return True
        except (ValueError, RecursionError):
            continue
    return False


def _object(wanted: re.Pattern[str], pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Drops what is not read from each resource as soon as it is parsed, which saves most of the memory."""
    parsed = dict(pairs)
    if len(parsed) < len(pairs):
        parsed = {}
        for name, value in pairs:
            parsed[name] = _REPEATED if name in parsed else value
    if "resourceType" not in parsed:
        return parsed
    return {name: value for name, value in parsed.items() if wanted.fullmatch(name)}


_DECODER = json.JSONDecoder(object_pairs_hook=partial(_object, _ELEMENTS_READ))
