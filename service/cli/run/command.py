"""Reads the file, shows progress and prints the answer or the problem."""

import codecs
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
from rich.console import Console
from rich.progress import Progress

from schemas.jobs import Failure, Problem
from service.cli.errors import CommandError
from service.cli.run.table import print_result
from workers.settings import Settings

_QUIET_SECONDS = 0.5  # before a progress bar appears


def run(settings: Settings, route: str, file: Path, url: str | None, format_name: str, plan: str | None = None) -> None:
    """Prints the result on standard output and its warnings on standard error. Raises `CommandError` for a problem."""
    route = route.strip("/").removeprefix("v1/")
    asked = "json" if format_name == "table" else format_name
    try:
        body = sys.stdin.buffer.read() if file == Path("-") else file.read_bytes()
    except OSError as error:
        raise CommandError(f"Cannot read {file}: {error.strerror}.") from None
    try:
        if plan or _is_table(route, file, body):
            from service.cli.run.upload import as_json

            body = as_json(route, body, plan)
        with _progress_bar(route) as report:
            if url is None:
                from service.cli.run.local import solve_locally

                result_as = solve_locally(settings, route, body, asked, report)
            else:
                from service.cli.run.remote import solve_remotely

                result_as = solve_remotely(url, route, body, report)
        _print(result_as(asked), format_name)
        if format_name != "warnings":
            _warn(result_as("warnings"))
    except Failure as failure:
        raise CommandError(_message(failure.problem)) from None


def _is_table(route: str, file: Path, body: bytes) -> bool:
    if file.suffix == ".json" or body.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
        return False
    from service.imports.layouts import UPLOADS

    return route in UPLOADS or file.suffix.lower() in (".csv", ".xlsx")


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
