"""Makes the JSON body from what the command names: a request, or tables and the rest of the body."""

import codecs
import json
from pathlib import Path

from service.cli.errors import CommandError
from service.cli.run.amendments import Amendments
from service.cli.run.inputs import read_file

_HEAD_BYTES = 4_096


def request_body(
    route: str, file: Path, plan: str | None, events: Path | None, amendments: Amendments, has_service: bool
) -> bytes:
    """The request as JSON text. `plan` is JSON text, or the path of a file of it. Raises `CommandError`, `Failure`."""
    data = read_file(file)
    is_table = bool(plan or events) or _is_table(route, file, data)
    amendments.check(route, is_table)
    if not is_table and not amendments:
        return data

    from service.imports.layouts import UPLOADS
    from service.imports.uploads import read_upload
    from workers.operations.reading import canonical, parse

    if not is_table:
        amendments.apply(body := parse(data), has_service)
        return json.dumps(body, separators=(",", ":")).encode()  # orjson would turn NaN into null
    if route not in UPLOADS:
        raise CommandError(f"{route} takes one JSON object. Tables and --plan are for {', '.join(UPLOADS)}.")
    plan = plan or "{}"
    body = parse(plan.encode(errors="replace") if plan.lstrip().startswith("{") else read_file(Path(plan)))
    amendments.apply(body, has_service)
    return canonical(read_upload(route, body, data, read_file(events) if events else None))


def _is_table(route: str, file: Path, data: bytes) -> bool:
    if route == "rosters" and b'"resourceType"' in data[:_HEAD_BYTES]:  # FHIR, which no request holds
        return True
    if file.suffix == ".json" or data.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
        return False
    from service.imports.layouts import UPLOADS

    return route in UPLOADS or file.suffix.lower() in (".csv", ".xlsx")
