"""Turns a CSV or XLSX file, and the rest of the body, into the JSON body that says the same."""

from pathlib import Path

from service.cli.errors import CommandError
from service.imports.layouts import UPLOADS
from service.imports.uploads import read_upload
from workers.operations.reading import canonical, parse


def as_json(route: str, data: bytes, plan: str | None) -> bytes:
    """The request as JSON text. `plan` is the rest of the body: JSON text, or the path of a file that holds it."""
    if route not in UPLOADS:
        raise CommandError(f"{route} takes one JSON object. Tables and --plan are for {', '.join(UPLOADS)}.")
    plan = plan or "{}"
    try:
        text = plan.encode(errors="replace") if plan.lstrip().startswith("{") else Path(plan).read_bytes()
    except OSError as error:
        raise CommandError(f"Cannot read {plan}: {error.strerror}.") from None
    return canonical(read_upload(route, parse(text), data))
