"""Following, cancelling and deleting a job, and fetching its result."""

import asyncio
from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from starlette.responses import StreamingResponse

from schemas.jobs import Failure, Job
from service.api.dependencies import dependencies_of
from service.api.documents import buffered, completed_job, job_response
from service.api.routes.responses import KEY, MAX_WAIT_SECONDS, problems, seconds_to_wait
from service.formats import FORMATS, Format, choose
from service.results.completed import CompletedJob

router = APIRouter(prefix="/v1/jobs/{id}", tags=["jobs"], dependencies=[KEY], responses=problems(401, 404, 429, 503))


async def _admitted_client(request: Request) -> str:
    dependencies = dependencies_of(request)
    client = dependencies.client(request)
    await dependencies.jobs.admit(client)
    return client


Client = Annotated[str, Depends(_admitted_client)]
JobId = Annotated[str, Path(alias="id", description="From the job document.")]
Prefer = Annotated[str | None, Header(description=f"`wait=N` waits up to N seconds ({MAX_WAIT_SECONDS} at most).")]
AnyJob = Job[dict[str, Any]]

_FORMAT_NAMES = list(dict.fromkeys(each.name for each in FORMATS))
FormatName = Annotated[
    str | None,
    Query(alias="format", description="Left out, `Accept` decides.", json_schema_extra={"enum": list(_FORMAT_NAMES)}),
]


@router.get("", response_model=AnyJob, operation_id="get_job", summary="Read a job, in any state")
async def get_job(request: Request, client: Client, job_id: JobId, prefer: Prefer = None) -> Response:
    jobs = dependencies_of(request).jobs
    seconds = seconds_to_wait(request.headers.getlist("prefer"), 0)
    return job_response(jobs, client, await jobs.wait(client, await jobs.read(client, job_id), seconds))


@router.post("/cancel", response_model=AnyJob, operation_id="cancel_job", summary="Cancel a job, unless it has ended")
async def cancel_job(request: Request, client: Client, job_id: JobId) -> Response:
    jobs = dependencies_of(request).jobs
    await jobs.cancel(client, job_id)
    return job_response(jobs, client, await jobs.read(client, job_id))


@router.delete("", status_code=204, operation_id="delete_job", summary="Erase a job's input, result and cached copies")
async def delete_job(request: Request, client: Client, job_id: JobId) -> Response:
    await dependencies_of(request).jobs.erase(client, job_id)
    return Response(status_code=204)


@router.get(
    "/result",
    operation_id="get_result",
    summary="Fetch the result alone, in a format of your choice",
    responses={200: {"content": {each.media_type: {} for each in FORMATS}}, **problems(406, 409)},
)
async def get_result(
    request: Request, client: Client, job_id: JobId, name: FormatName = None, prefer: Prefer = None
) -> Response:
    jobs = dependencies_of(request).jobs
    job = await jobs.read(client, job_id)
    chosen = choose(job.route.decode(), name, request.headers.get("accept", ""))
    job = await jobs.wait(client, job, seconds_to_wait(request.headers.getlist("prefer"), 0))
    if not job.result:
        detail = f"There is no result, as the job's status is {job.status.decode()}."
        raise Failure.of(409, detail, {"Retry-After": "1"} if job.is_open else None)
    headers = {"Content-Security-Policy": chosen.policy, "Vary": "Accept"}
    if chosen.extension:
        headers["Content-Disposition"] = f'attachment; filename="nextcheck-{job.id.decode()}.{chosen.extension}"'
    pieces = await asyncio.to_thread(_start_rendering, chosen, completed_job(jobs, client, job))
    return StreamingResponse(pieces, headers=headers, media_type=chosen.media_type)


def _start_rendering(chosen: Format, result: CompletedJob) -> Iterator[bytes]:
    """The rendered pieces. The first is rendered at once, while an error can still get its own status."""
    pieces = buffered(chosen.render(result))
    return chain([next(pieces, b"")], pieces)
