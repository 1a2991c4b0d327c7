"""For probes and monitoring. They need no key and name no client."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse

from schemas.jobs import Failure, Health, Readiness
from service.api.dependencies import dependencies_of
from service.api.routes.responses import problems

router = APIRouter(tags=["health"])


@router.get("/healthz", operation_id="healthz", summary="The API process is alive")
async def healthz() -> Health:
    return Health()


@router.get(
    "/readyz", operation_id="readyz", summary="Redis takes writes and a worker answers", responses=problems(503)
)
async def readyz(request: Request) -> Readiness:
    readiness = await dependencies_of(request).jobs.monitor.readiness()
    if not any(readiness.workers.values()):
        raise Failure.of(503, "No worker answers. Jobs are accepted, and wait for one.")
    return readiness


@router.get("/metrics", operation_id="metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    return Response(dependencies_of(request).metrics.text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
