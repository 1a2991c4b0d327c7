"""Job and problem documents as responses. A stored result is sent as it is, without being parsed."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import chain

import orjson
from starlette.responses import Response, StreamingResponse

from schemas.jobs import Failure
from service.api.jobs import JobRecord, Jobs
from service.results.completed import CompletedJob
from workers.operations.routes import load_request

PROBLEM_JSON = "application/problem+json"

_PIECE_BYTES = 2**16
_DOCUMENT = (
    b'{"id":"%b","route":"%b","status":"%b","cached":%b,"progress":{"done":%b,"total":%b},"engine_version":"%b",'
    b'"created_at":%b,"started_at":%b,"finished_at":%b,"error":%b,"result":'
)


def problem_response(failure: Failure) -> Response:
    """The failure as application/problem+json, with `Retry-After` where waiting helps."""
    status = failure.problem.status
    headers = ({"Retry-After": "2"} if status in (429, 503) else {}) | failure.headers
    return Response(failure.problem.encoded(), status, headers, PROBLEM_JSON)


def location(job: JobRecord) -> str:
    """The path at which the job can be read."""
    return f"/v1/jobs/{job.id.decode()}"


def job_response(jobs: Jobs, client: str, job: JobRecord, status: int = 200, cached: bool = False) -> Response:
    """The job document. A result with rows is streamed."""
    head = _DOCUMENT % (
        job.id,
        job.route,
        job.status,
        b"true" if cached else b"false",
        job.done,
        job.total,
        job.engine,
        _timestamp(job.created),
        _timestamp(job.started),
        _timestamp(job.finished),
        job.error or b"null",
    )
    headers = {"Location": location(job), "Retry-After": "1"} if job.is_open else None
    if not (job.result and job.pages):
        return Response(head + (job.result or b"null") + b"}", status, headers, "application/json")
    pieces = chain([head], completed_job(jobs, client, job).json(), [b"}"])
    return StreamingResponse(buffered(pieces), status, headers, "application/json")


def completed_job(jobs: Jobs, client: str, job: JobRecord) -> CompletedJob:
    """The succeeded job as formats take it. Its request and rows are read from Redis when they are needed."""
    job_id, route = job.id.decode(), job.route.decode()
    return CompletedJob(
        route=route,
        client=client,
        stored=job.result or b"{}",
        load_request=lambda: load_request(route, jobs.store.request(job_id)),
        row_texts=partial(jobs.store.rows, job_id, int(job.pages or 0)),
        engine_version=job.engine.decode(),
        job_id=job_id,
    )


def buffered(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in larger pieces, since each one streamed costs a hand-over between threads."""
    buffer = bytearray()
    for piece in pieces:
        buffer += piece
        if len(buffer) >= _PIECE_BYTES:
            yield bytes(buffer)
            buffer.clear()
    if buffer:
        yield bytes(buffer)


def _timestamp(milliseconds: bytes) -> bytes:
    if not milliseconds:
        return b"null"
    return orjson.dumps(datetime.fromtimestamp(int(milliseconds) / 1000, UTC), option=orjson.OPT_UTC_Z)
