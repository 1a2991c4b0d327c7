"""Reads the file, shows progress and prints the answer or the problem."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import orjson
from rich.console import Console
from rich.progress import Progress

from schemas.jobs import Failure, Problem
from service.cli.errors import CommandError
from service.cli.run.amendments import PLAN_ROUTES, Amendments
from service.cli.run.body import request_body
from service.cli.run.outputs import parse_outputs, save
from service.cli.run.table import print_result
from workers.settings import Settings

_QUIET_SECONDS = 0.5  # before a progress bar appears
_NO_AMENDMENTS = Amendments()


def run(
    settings: Settings,
    route: str,
    file: Path,
    url: str | None,
    format_name: str,
    plan: str | None = None,
    *,
    events: Path | None = None,
    amendments: Amendments = _NO_AMENDMENTS,
    outputs: Sequence[str] = (),
) -> None:
    """Prints the result on standard output and its warnings on standard error. Raises `CommandError` for a problem."""
    route = route.strip("/").removeprefix("v1/")
    asked = "json" if format_name == "table" else format_name
    files = parse_outputs(outputs, route)
    try:
        body = request_body(route, file, plan, events, amendments, has_service=url is not None)
        if route in PLAN_ROUTES and "fhir-transaction" in (asked, *(each.format_name for each in files)):
            _require_programme(body)
        with _progress_bar(route) as report:
            if url is None:
                from service.cli.run.local import solve_locally

                job_id, result_as = None, solve_locally(settings, route, body, asked, report)
            else:
                from service.cli.run.remote import solve_remotely

                job_id, result_as = solve_remotely(url, route, body, report)
        if job_id and _has_programme(route, body):
            print(f"Job: {job_id}", file=sys.stderr)  # for next time's --previous
        save(files, result_as)
        _print(result_as(asked), format_name)
        if format_name != "warnings":
            _warn(result_as("warnings"))
    except Failure as failure:
        raise CommandError(_message(failure.problem)) from None


def _has_programme(route: str, body: bytes) -> bool:
    return route in PLAN_ROUTES and json.loads(body).get("programme") is not None


def _require_programme(body: bytes) -> None:
    """Raises now what the export would raise after the work."""
    from service.exports.fhir.transaction import require_programme
    from workers.operations.reading import parse

    if isinstance(asked := parse(body), dict):  # anything else has an error of its own
        require_programme(asked.get("programme"))


def _print(pieces: Iterable[bytes], format_name: str) -> None:
    if format_name == "table":
        # The table lists its warnings too, unless standard error will show them in the same place.
        print_result(orjson.loads(b"".join(pieces)), with_warnings=not os.path.sameopenfile(1, 2))
    else:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.write(b"\n" if format_name == "json" else b"")
        sys.stdout.buffer.flush()


def _warn(pieces: Iterable[bytes]) -> None:
    try:
        text = b"".join(pieces).decode()
    except Failure as failure:
        if failure.problem.status != 406:  # from a service of the first release, which has no such format
            raise
        return
    sys.stderr.writelines(f"Warning: {line}\n" for line in text.splitlines())


def _message(problem: Problem) -> str:
    lines = [f"{error.pointer}: {error.detail}" if error.pointer else error.detail for error in problem.errors]
    return "\n".join(lines) or problem.detail


@contextmanager
def _progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a `report(done, total)` that draws a bar on standard error, if that is a terminal."""
    console, began = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(title, visible=False)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, visible=time.monotonic() - began > _QUIET_SECONDS
        )
