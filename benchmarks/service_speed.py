"""The service against the bare parts it is made of, on loopback, with as many workers as `serve` would start."""

import asyncio
import itertools
import multiprocessing
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median, quantiles
from typing import Any

import orjson
import uvicorn
import uvloop
from fastapi import FastAPI

from benchmarks.figures import Figure, median_round, peak_megabytes
from benchmarks.wire import ask
from engine.core import Deadline
from tests.service.running import Service, descendants, serve, until
from workers.operations.table import OPERATIONS
from workers.settings import Settings

ROUTE = "hidden-failure/optimize"
CHEAP_ROUTE = "replacement/optimize"
WORKERS = Settings().workers

_CONNECTIONS = 16
_JSON = {"Content-Type": "application/json"}
_serial = itertools.count(1)


def problem(route: str = ROUTE) -> dict[str, Any]:
    """One that no cache has seen."""
    lifetime = {"type": "weibull", "shape": 2, "scale": 100 + next(_serial) * 1e-5}
    if route == CHEAP_ROUTE:
        return {"lifetime": lifetime, "costs": {"planned": 200, "unplanned": 1500}}
    costs, search = {"inspection": 10, "downtime": 1}, {"inspections": 15}
    return {"lifetime": lifetime, "test": {"sensitivity": 0.9}, "costs": costs, "horizon": 300, "search": search}


def measure() -> Iterator[Figure]:
    nice = Settings.model_fields["batch_nice"].default
    with tempfile.TemporaryDirectory() as folder, serve(folder, workers=WORKERS, batch_nice=nice) as service:
        for part in (cached, uncached, against_a_pool, beside_a_batch, growth, largest):
            yield from part(service)


def _per_second(port: int, body: bytes, each: int = 250) -> float:
    async def all_at_once() -> None:
        await asyncio.gather(*(ask(port, ROUTE, [body] * each) for _ in range(_CONNECTIONS)))

    began = time.perf_counter()
    uvloop.run(all_at_once())
    return _CONNECTIONS * each / (time.perf_counter() - began)


def _run_bare_route(listener: socket.socket) -> None:
    app, request_type = FastAPI(), OPERATIONS[ROUTE].request_type

    @app.post(f"/v1/{ROUTE}")
    async def validate(request: request_type) -> dict[str, bool]:
        return {"valid": True}

    uvicorn.Server(uvicorn.Config(app, log_level="error", access_log=False)).run([listener])


@contextmanager
def _bare_route() -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("fork").Process(target=_run_bare_route, args=(listener,))
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.kill()
            process.join()


def cached(service: Service) -> Iterator[Figure]:
    body = problem()
    service.result(ROUTE, body)
    with _bare_route() as bare_port:
        rounds = [
            [_per_second(port, orjson.dumps(body)) for port in (service.base_url.port, bare_port)] for _ in range(11)
        ]
    ours, bare = median_round(rounds)
    detail = f"{ours:.0f} against {bare:.0f} a second, on {_CONNECTIONS} connections"
    yield Figure("cached answers, against a bare FastAPI route", 100 * ours / bare, "%", detail, at_least=50)


def _uncached(service: Service, count: int) -> list[tuple[float, bytes]]:
    return uvloop.run(ask(service.base_url.port, ROUTE, [orjson.dumps(problem()) for _ in range(count)]))


def uncached(service: Service) -> Iterator[Figure]:
    answers = _uncached(service, 200)
    whole = median(seconds for seconds, _ in answers)
    added = median(seconds - orjson.loads(answer)["result"]["solver"]["seconds"] for seconds, answer in answers)
    yield Figure("what HTTP, Redis and Celery add to a solve", 1000 * added, "ms", f"of {1000 * whole:.1f} ms in all")


def _batch(route: str, count: int) -> bytes:
    return orjson.dumps({"items": [{"id": str(n), "route": route, "body": problem(route)} for n in range(count)]})


def _through_the_service(service: Service, batch: bytes) -> tuple[float, str]:
    """The seconds from the first byte sent to the last of the result, and the job's id."""
    began = time.perf_counter()
    reply = service.post("/v1/batches", content=batch, headers=_JSON | {"Prefer": "wait=60"})
    while reply.status_code == 202 or "location" in reply.headers:
        reply = service.get(reply.headers["location"], headers={"Prefer": "wait=60"})
    taken = time.perf_counter() - began
    assert reply.content.endswith(b'"failed":0}}'), reply.content[:500]
    return taken, orjson.loads(reply.content.partition(b',"route"')[0] + b"}")["id"]


def _solve(item: dict[str, Any]) -> str:
    operation = OPERATIONS[item["route"]]
    return operation.run(operation.request_type.model_validate(item["body"]), Deadline()).model_dump_json()


def against_a_pool(service: Service) -> Iterator[Figure]:
    with multiprocessing.get_context("fork").Pool(WORKERS) as pool:
        # The second solves in less time than it takes to read, hash and store, so it shows the service's own ceiling.
        for route, count, target in ((ROUTE, 500 * WORKERS, 80), (CHEAP_ROUTE, 2000 * WORKERS, None)):
            rounds = []
            for _ in range(3):
                batch = _batch(route, count)
                items, began = orjson.loads(batch)["items"], time.perf_counter()
                pool.map(_solve, items)
                rounds.append((time.perf_counter() - began, _through_the_service(service, batch)[0]))
            bare, ours = (count / taken for taken in median_round(rounds))
            detail = f"{ours:.0f} against {bare:.0f} a second, {WORKERS} processes"
            yield Figure(f"batch of {route}, against a bare pool", 100 * ours / bare, "%", detail, at_least=target)


def beside_a_batch(service: Service) -> Iterator[Figure]:
    def p99() -> float:
        return 1000 * quantiles([seconds for seconds, _ in _uncached(service, 500)], n=100)[98]

    idle = p99()
    headers = _JSON | {"Prefer": "respond-async"}
    job_id = service.post("/v1/batches", content=_batch(ROUTE, 30_000), headers=headers).json()["id"]
    until(lambda: service.job(job_id)["progress"]["done"] > 0)
    busy = p99()
    assert service.job(job_id)["status"] == "running"
    service.delete(f"/v1/jobs/{job_id}")
    detail = f"{busy:.1f} against {idle:.1f} ms"
    yield Figure("p99 of a single request beside a batch, against idle", busy / idle, "×", detail, at_most=3)


def growth(service: Service) -> Iterator[Figure]:
    small, large = (
        median(_through_the_service(service, _batch(CHEAP_ROUTE, count))[0] for _ in range(3))
        for count in (1000, 10_000)
    )
    yield Figure(
        "batch of 10,000 items, against 1,000", large / small, "×", f"{large:.2f} and {small:.2f} s", at_most=12
    )


def largest(service: Service) -> Iterator[Figure]:
    def redis_bytes() -> int:
        return int(service.redis.info("memory")["used_memory"])

    before = redis_bytes()
    _through_the_service(service, _batch(ROUTE, 1000))
    time.sleep(0.5)  # Redis frees a finished round in the background
    yield Figure(f"Redis memory for an item of {ROUTE}", (redis_bytes() - before) / 1000 / 1024, "kB")

    before = redis_bytes()
    _uncached(service, 200)
    yield Figure(f"Redis memory for a single job of {ROUTE}", (redis_bytes() - before) / 200 / 1024, "kB")

    async def watched() -> tuple[float, float, float]:
        batch, peak, stall = _batch(CHEAP_ROUTE, 100_000), 0.0, 0.0
        work = asyncio.create_task(asyncio.to_thread(_through_the_service, service, batch))
        while not work.done():
            peak = max(peak, *map(peak_megabytes, descendants(service.server.process.pid)))
            stall = max(stall, service.get("/healthz").elapsed.total_seconds())
            await asyncio.sleep(0.05)
        return work.result()[0], peak, stall

    seconds, peak, stall = asyncio.run(watched())
    yield Figure("largest process in a batch of 100,000", peak, "MB", f"the batch took {seconds:.1f} s", at_most=500)
    yield Figure("slowest /healthz during it", 1000 * stall, "ms")
