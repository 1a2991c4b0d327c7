"""What a caller sees of the product, as plain values that can be recorded and compared."""

import csv
import io
import json
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import icalendar
import openpyxl
import typer
from typer.testing import CliRunner

from service.cli.commands import app
from workers.settings import Settings

RELEASES = sorted(each for each in Path(__file__).parent.glob("format-*") if each.is_dir())
KEYS = "ward:SECRET"  # the client's name is part of every exported id


def command_line():
    """From each command's help: its arguments in order, and the values and need of each flag."""

    def described(*command):
        text = CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "300", "TERM": "dumb"}).output
        flags = re.findall(r"(?m)^\W (\*?) *(--[\w-]+) +(?:<(\S+)>)?", text)
        return {
            "arguments": re.findall(r"\{(\w+)\}", re.search("Usage:.*", text)[0]),
            "flags": {
                name: {"required": bool(star), "takes": dict.fromkeys(kind.split("|"), True)}
                for star, name, kind in flags
            },
        }

    return {"": described(), **{name: described(name) for name in typer.main.get_command(app).commands}}


def settings_schema():
    return Settings.model_json_schema()


def ask(service, route, body, file):
    """The job once it has ended, or the problem."""
    sent = {"json": body} if file is None else {"files": {"file": file.encode()}, "data": {"plan": json.dumps(body)}}
    reply = service.post(f"/v1/{route}", headers={"Prefer": "wait=60"}, **sent)
    return service.ended(reply.json()["id"]) if reply.status_code == 202 else reply.json()


def answer_of(service, job):
    if "result" not in job:
        return {"status": job["status"], "pointers": [error["pointer"] for error in job["errors"]]}
    formats = {"plans": _PLAN_FORMATS, "rosters": _PLAN_FORMATS, "batches": ["csv"]}.get(job["route"], [])
    seen = {"status": job["status"], "result": job["result"]}
    for name in (*formats, "html", "svg"):
        reply = service.get(f"/v1/jobs/{job['id']}/result", params={"format": name})
        assert reply.status_code == 200, reply.text
        seen[name] = {"type": reply.headers["content-type"], "content": _READERS.get(name, bool)(reply.content)}
    return seen


def _value(cell):
    if isinstance(cell, datetime):
        return str(cell.date())
    with suppress(TypeError, ValueError):
        return json.loads(cell)
    return cell


def _table(rows):
    """By heading and also by place, since an import may go by either."""
    headings, *rest = rows
    return {
        "places": {heading: place for place, heading in enumerate(headings)},
        "rows": [dict(zip(headings, map(_value, row), strict=False)) for row in rest],
    }


def _csv(content):
    return _table(list(csv.reader(io.StringIO(content.decode(), newline=""))))


def _workbook(content):
    return {sheet.title: _table(list(sheet.values)) for sheet in openpyxl.load_workbook(io.BytesIO(content))}


def _events(content):
    names = ("uid", "sequence", "dtstart", "dtend", "summary")
    events = icalendar.Calendar.from_ical(content).walk("vevent")
    return [{name: str(event.decoded(name)) for name in names} for event in events]


_READERS = {"csv": _csv, "visits": _csv, "xlsx": _workbook, "ics": _events, "fhir": json.loads}
_PLAN_FORMATS = list(_READERS)
