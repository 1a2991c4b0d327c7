"""Answers in this process, with no Redis and no workers."""

from collections.abc import Callable, Iterable

from engine.core import Deadline
from schemas.jobs import Failure, Problem
from schemas.planning.caller import ANYONE
from service.formats import choose
from service.results.completed import CompletedJob
from workers.operations import solving
from workers.operations.fanout import run_here
from workers.operations.routes import FAN_OUTS, ROUTES, load_request, prepare, unpack
from workers.settings import Settings


def solve_locally(
    settings: Settings, route: str, body: bytes, format_name: str, report: Callable[[int, int], None]
) -> Callable[[str], Iterable[bytes]]:
    """A function from a format's name to the result in pieces. `format_name` is checked before any work is done."""
    if route not in ROUTES:
        raise Failure.of(404, f'"{route}" is not a route: write one of {", ".join(ROUTES)}.')
    choose(route, format_name)
    stored = prepare(route, body).stored  # the canonical request, as a worker would get it
    rows: list[bytes] = []
    if route in FAN_OUTS:
        fan_out, request = FAN_OUTS[route], load_request(route, stored)
        rows, result = run_here(fan_out, request, settings.deadline_seconds, report, settings.step_deadline_seconds)
    else:
        answer = solving.answer(route, unpack(stored), Deadline.after(settings.deadline_seconds, report))
        if not answer.succeeded:
            raise Failure(Problem.model_validate_json(answer.text))
        result = answer.text
    job = CompletedJob(route, ANYONE, result, lambda: load_request(route, stored), lambda: rows)
    return lambda name: choose(route, name).render(job)
