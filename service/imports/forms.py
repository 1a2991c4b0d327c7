"""An upload as multipart/form-data: the tables as `file` and `events`, and the rest of the body as JSON in `plan`.

Any other part is one field of the body, so that `curl -F date_order=dmy` works.
"""

import io
from typing import Any

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from service.imports import fhir
from service.imports.layouts import UPLOADS
from service.imports.table import quote
from service.imports.uploads import read_upload
from workers.operations.reading import parse
from workers.operations.routes import Submission

MAX_PARTS = 50

_MEDIA_TYPE = "multipart/form-data"
_EVENTS = (
    "Work orders as CSV or XLSX, in any order, with the columns id, date and finding. `file` then gives each id's "
    "origin. In `plan`, `codes` lists the findings that mean `passed`, `found_failed`, `failed`, `renewed` and "
    "`ignored`, and `event_options` holds the options for this file alone. Under `surveillance` and `trend`, a "
    "finding may also be a state's name or a level, which needs no code."
)
_FHIR = " Or a FHIR R4 Bundle or NDJSON, whose inspections have the code in `fhir.code`."
_UNREADABLE = "The body is incomplete or malformed multipart/form-data: let your HTTP client write it and its type."


def is_form(route: str, content_type: str) -> bool:
    """Whether the body is multipart/form-data and the route takes a file."""
    return route in UPLOADS and content_type.partition(";")[0].strip().lower() == _MEDIA_TYPE


def prepare_form(route: str, content_type: str, body: bytes) -> Submission:
    """The validated submission from a multipart body. Raises `Failure`."""
    return Submission.of(route, _request(route, _parts(content_type, body)))  # the parts are freed in between


def _request(route: str, parts: dict[str, bytes]) -> Schema:
    if "file" not in parts:
        raise Failure(Problem.at("/file", 'this part is required: send a CSV or XLSX file as "file"'))
    data, plan = parts.pop("file"), parse(parts.pop("plan", b"").strip() or b"{}")
    events = parts.pop("events", None)
    if isinstance(plan, dict):
        for name, text in parts.items():
            if name in plan:
                raise Failure(Problem.at("", f"{quote(name)} is both a part and a field of the plan: keep one"))
            plan[name] = _field(name, text)
    return read_upload(route, plan, data, events)


def form_description(route: str) -> dict[str, Any] | None:
    """The multipart body for the route's OpenAPI entry, or None if the route takes no file."""
    if route not in UPLOADS:
        return None
    upload = UPLOADS[route]
    layouts = (", ".join(each.name for each in layout.columns if not each.advisory) for layout in upload.layouts({}))
    headings = "; or ".join(dict.fromkeys(layouts))
    options = ", ".join(f"`{name}`" for name in upload.option_names)
    file = f"CSV or XLSX, with the columns {headings}." + _FHIR * (route == fhir.ROUTE)
    properties = {
        "file": {"type": "string", "format": "binary", "description": file},
        "plan": {
            "type": "string",
            "description": f"The JSON body without `{upload.field}`. In it, {options} say how to read the file.",
        },
    }
    if upload.event_layout:
        properties["events"] = {"type": "string", "format": "binary", "description": _EVENTS}
    schema = {"type": "object", "required": ["file"], "properties": properties}
    return {"requestBody": {"content": {_MEDIA_TYPE: {"schema": schema}}}}


def _field(name: str, text: bytes) -> object:
    word = text.decode(errors="replace")
    try:
        return word if name in ("sheet", "encoding", "class") else parse(text)  # a sheet may be called 2027
    except Failure:
        if word.lstrip().startswith(("{", "[")):
            raise
        return word


def _parts(content_type: str, body: bytes) -> dict[str, bytes]:
    heads: list[bytearray] = []
    contents: list[io.BytesIO] = []
    ended: list[bool] = []

    def begin() -> None:
        if len(heads) == MAX_PARTS:
            raise Failure.of(400, f'The body has over {MAX_PARTS} parts: send "file" and "plan".')
        heads.append(bytearray())
        contents.append(io.BytesIO())

    def content(data: bytes, start: int, end: int) -> None:
        contents[-1].write(memoryview(data)[start:end])

    try:
        parser = MultipartParser(
            parse_options_header(content_type)[1][b"boundary"],
            {
                "on_part_begin": begin,
                "on_header_field": lambda data, start, end: heads[-1].extend(data[start:end]),
                "on_header_value": lambda data, start, end: heads[-1].extend(b":" + data[start:end]),
                "on_header_end": lambda: heads[-1].extend(b"\n"),
                "on_part_data": content,
                "on_end": lambda: ended.append(True),
            },
        )
        parser.write(body)
        dispositions = [_disposition(bytes(each)) for each in heads]
        names = [each[b"name"].decode() for each in dispositions]
    except (FormParserError, LookupError, ValueError):
        raise Failure.of(400, _UNREADABLE) from None
    if not ended:  # a truncated table would otherwise be read as a shorter one
        raise Failure.of(400, _UNREADABLE)
    if len(set(names)) < len(names):
        raise Failure.of(400, "Two parts of the body have the same name: send one file at a time.")
    parts = {name: each.getvalue() for name, each in zip(names, contents, strict=True)}
    # A browser sends an empty, unnamed file if none was chosen. A named one is an export that failed, and is refused.
    if parts.get("events") == b"" and not dispositions[names.index("events")].get(b"filename"):
        del parts["events"]
    return parts


def _disposition(head: bytes) -> dict[bytes, bytes]:
    headers = {name.lower(): value for name, _, value in (line.partition(b":") for line in head.split(b"\n"))}
    return parse_options_header(headers[b"content-disposition"])[1]
