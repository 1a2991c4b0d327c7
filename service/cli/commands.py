"""The command line. Each command imports what it needs, so that a supervisor stays small and --help is quick."""

import os
import socket
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

import engine
from service.cli.errors import CommandError
from workers import logs
from workers.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port to listen on; 0 picks a free one.", show_default="8000")]
Workers = Annotated[int | None, typer.Option(help="Processes for each queue.", show_default="one a core, up to 8")]
NoAuth = Annotated[bool, typer.Option("--no-auth", help="Listen beyond loopback even without API keys.")]
DataDir = Annotated[Path | None, typer.Option(help="Where jobs are kept.", show_default="~/.local/share/nextcheck")]


class Queue(StrEnum):
    INTERACTIVE = "interactive"
    BATCH = "batch"
    BOTH = "both"


def _settings(needs_redis: bool = False, **options: Any) -> Settings:
    """The settings from the environment, overridden by the options that were given."""
    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        faults = (
            "".join(f"NEXTCHECK_{str(name).upper()}: " for name in each["loc"]) + each["msg"] for each in error.errors()
        )
        raise CommandError("\n".join(faults).replace("Value error, ", "")) from None
    if needs_redis and not settings.redis_url:
        raise CommandError("Set NEXTCHECK_REDIS_URL, or use `nextcheck serve`, which brings its own Redis.")
    logs.configure(settings.log_level)
    return settings


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nextcheck {engine.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """When should we inspect next? Settings are NEXTCHECK_* variables."""


@app.command()
def serve(
    host: Host = None, port: Port = None, data_dir: DataDir = None, workers: Workers = None, no_auth: NoAuth = False
) -> None:
    """Run everything on this machine: an embedded Redis, the workers and the API."""
    from service.cli.processes.serve import serve

    serve(_settings(host=host, port=port, data_dir=data_dir, workers=workers, no_auth=no_auth or None))


@app.command()
def api(
    host: Host = None,
    port: Port = None,
    no_auth: NoAuth = False,
    inherited: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Run the API alone, against NEXTCHECK_REDIS_URL."""
    from service.cli.processes.listening import listen
    from service.cli.processes.startup import check_redis

    settings = _settings(needs_redis=True, host=host, port=port, no_auth=no_auth or None)
    check_redis(settings)
    listener = listen(settings) if inherited is None else socket.socket(fileno=inherited)

    from service.cli.processes.api import run_api

    run_api(settings, listener)


@app.command()
def worker(
    queue: Annotated[Queue, typer.Option(help="Single requests, or batches and rosters.")] = Queue.BOTH,
    workers: Workers = None,
) -> None:
    """Run workers alone, against NEXTCHECK_REDIS_URL."""
    from service.cli.processes.startup import check_redis

    settings = _settings(needs_redis=True, workers=workers)
    check_redis(settings, is_supervisor=queue is Queue.BOTH)
    if queue is Queue.BOTH:
        from service.cli.processes.serve import run_both_workers

        run_both_workers(settings)
    else:
        from workers.celery.worker import run_worker

        raise typer.Exit(run_worker(settings, queue.value))


@app.command()
def run(
    route: Annotated[str, typer.Argument(help='Such as "hidden-failure/optimize" or "batches".')],
    file: Annotated[Path, typer.Argument(help="The request's body, or a CSV or XLSX table; - is standard input.")],
    url: Annotated[str | None, typer.Option(help="Ask the service there, with NEXTCHECK_API_KEY if it is set.")] = None,
    format_name: Annotated[
        str, typer.Option("--format", help="table, or a result format: json, csv, html, svg, …")
    ] = "table",
    plan: Annotated[str | None, typer.Option(help="With a table, the rest of the body: JSON, or a file of it.")] = None,
    events: Annotated[
        Path | None, typer.Option(help="With a table of assets, their work orders or findings: id, date and finding.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="The day from which to plan.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE|+DAYS", help="List only the visits up to this day, as in +90.")
    ] = None,
    previous: Annotated[
        str | None, typer.Option(metavar="FILE|JOB", help="Last time's result as JSON, or with --url its job's id.")
    ] = None,
    lifetime: Annotated[
        list[str] | None,
        typer.Option(metavar="[CLASS=]FILE", help="A fit's result, as the lifetime or onset. May be repeated."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="[CLASS=]FILE", help="The same, or fit/multistate or fit/trend for their models."),
    ] = None,
    class_name: Annotated[
        str | None, typer.Option("--class", metavar="NAME", help="Fit only the table's rows of this class.")
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(metavar="[FORMAT=]FILE", help="Also save the result, as in plan.json. May be repeated."),
    ] = None,
) -> None:
    """Answer one request or batch, in this process or at a service."""
    from service.cli.run.amendments import Amendments
    from service.cli.run.command import run

    amendments = Amendments(as_of, previous, lifetime or (), class_name, until, fit or ())
    run(_settings(), route, file, url, format_name, plan, events=events, amendments=amendments, outputs=output or ())


def main() -> None:
    # Before numpy loads: the arrays are small, and the processes would compete for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    try:
        app(prog_name="nextcheck")
    except CommandError as error:
        sys.exit(str(error))
