"""The FastAPI application."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

import engine
from schemas.jobs import Failure
from service.api.dependencies import Dependencies
from service.api.documents import problem_response
from service.api.middleware import RequestMiddleware
from service.api.routes import computing, docs, health, jobs, page
from workers.operations.table import MODELS
from workers.operations.version import engine_version
from workers.settings import Settings

_DESCRIPTION = """When should we inspect next?

Every computing POST answers with a job: 200 and its result, or 202 and a `Location` to follow if it takes long.
Errors are `application/problem+json`. The examples are illustrations: nextcheck gives no clinical advice."""


def create_app(settings: Settings) -> FastAPI:
    """The application with all its routes. It connects to Redis once it is served."""
    engine_version()  # cached now, before the files on disk can change
    dependencies = Dependencies(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        loops = dependencies.jobs.listen(), dependencies.jobs.monitor.run(), dependencies.webhooks.deliver()
        tasks = [asyncio.create_task(loop) for loop in loops]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1)

    app: FastAPI = FastAPIOffline(
        docs_url=None,
        redoc_url=None,
        static_url=docs.STATIC_URL,
        title="nextcheck",
        version=engine.__version__,
        description=_DESCRIPTION,
        openapi_tags=[{"name": model.name, "description": model.purpose} for model in MODELS],
        separate_input_output_schemas=False,
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},  # spans hold paths
        lifespan=lifespan,
        exception_handlers={HTTPException: _no_such_route},
    )
    app.state.dependencies = dependencies
    computing.add_routes(app)
    app.add_middleware(computing.ComputingShortcut, routes=app.routes)
    app.add_middleware(RequestMiddleware, metrics=dependencies.metrics)
    app.include_router(jobs.router)
    app.include_router(health.router)
    docs.add_routes(app)
    app.include_router(page.router())
    return app


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    details = {
        404: "There is no such route: /v1/models lists the models, and /docs every route.",
        405: "This route does not take that method: see the Allow header.",
    }
    detail = details.get(error.status_code, error.detail)
    headers = dict(error.headers or {})
    if error.status_code == 405 and re.fullmatch("/v1/jobs/[^/]+", request.scope["path"]):
        headers["Allow"] = "DELETE, GET"  # Starlette names the methods of the first route with this path only
    return problem_response(Failure.of(error.status_code, detail, headers))
