"""Asks a running service, and follows the job to its end."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import httpx
import orjson

from schemas.jobs import Failure, Problem
from service.cli.errors import CommandError
from service.proxies import DIRECT

_RETRY_SECONDS = 120  # for a service that is unreachable or busy while it has the job


def solve_remotely(
    url: str, route: str, body: bytes, report: Callable[[int, int], None]
) -> tuple[str, Callable[[str], Iterable[bytes]]]:
    """The job's id, and a function from a format's name to the result in pieces, which it fetches from the service."""
    key = os.environ.get("NEXTCHECK_API_KEY")
    headers = {"Prefer": "wait=1"} | ({"Authorization": f"Bearer {key}"} if key else {})
    with _connection_errors(url):
        http = httpx.Client(base_url=url, headers=headers, timeout=httpx.Timeout(300, connect=10), mounts=DIRECT)
        job = _job(http.stream("POST", f"/v1/{route}", content=body, headers={"Content-Type": "application/json"}))
        address = f"/v1/jobs/{job['id']}"
        try:
            while job["status"] in ("queued", "running"):
                report(job["progress"]["done"], job["progress"]["total"])
                job = _with_retries(lambda: _job(http.stream("GET", address)))
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                http.post(f"{address}/cancel")
            raise
    if job["status"] == "cancelled":
        raise CommandError("The job was cancelled.")
    if job["error"]:
        raise Failure(Problem.model_validate(job["error"]))
    return job["id"], partial(_result, http, address)


@contextmanager
def _connection_errors(url: object) -> Iterator[None]:
    try:
        yield
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise CommandError(f"Cannot reach a nextcheck service at {url}: {error}") from None


def _job(exchange: Any) -> Any:
    """The job document up to its result, which comes last and is fetched apart."""
    with exchange as reply:
        _check(reply)
        text = b""
        for piece in reply.iter_bytes():
            head, found, _ = (text := text + piece).partition(b',"result":')
            if found:
                return orjson.loads(head + b"}")
    raise httpx.HTTPError("the answer is not a job")


def _check(reply: httpx.Response) -> None:
    if reply.headers.get("content-type") == "application/problem+json":
        raise Failure(Problem.model_validate_json(reply.read()))
    if not reply.is_success:
        raise httpx.HTTPError(f"it answers {reply.status_code} {reply.reason_phrase}")


def _with_retries(ask: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + _RETRY_SECONDS
    while True:
        try:
            return ask()
        except (Failure, httpx.HTTPError) as error:
            is_final = isinstance(error, Failure) and error.problem.status not in (429, 503)
            if is_final or time.monotonic() > deadline:
                raise
            time.sleep(1)


def _result(http: httpx.Client, address: str, format_name: str) -> Iterator[bytes]:
    with (
        _connection_errors(http.base_url),
        http.stream("GET", f"{address}/result", params={"format": format_name}) as reply,
    ):
        _check(reply)
        yield from reply.iter_bytes()
