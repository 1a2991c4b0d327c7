"""A POST for each computing route, and the list of models."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any

from fastapi import Body, FastAPI, Header, Request, Response
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from schemas.jobs import Failure, Job, ModelEntry, ModelList, Problem
from service.api.bodies import BodyReader, require_json
from service.api.dependencies import dependencies_of
from service.api.documents import job_response, location
from service.api.routes.responses import KEY, MAX_WAIT_SECONDS, problems, seconds_to_wait
from service.imports.forms import form_description, is_form, prepare_form
from workers.operations.routes import ROUTES, Submission, prepare
from workers.operations.table import MODELS

WAIT_SECONDS = 10

_PREFER = f"`wait=N` waits N seconds for the answer ({WAIT_SECONDS} by default, {MAX_WAIT_SECONDS} at most)"
_Prefer = Annotated[str | None, Header(description=f"{_PREFER}; `respond-async` does not wait.")]
_Callback = Annotated[str | None, Header(description="Is sent the job's id and status when it ends.")]


async def _submit(route: str, request: Request) -> Response:
    """The whole of a computing POST. The body is read only once the caller is known."""
    dependencies = dependencies_of(request)
    client, jobs = dependencies.client(request), dependencies.jobs
    try:
        callback = dependencies.webhooks.validate_url(request.headers.get("callback-url"))
        submission = await _read_body(dependencies.bodies, route, request)
        await jobs.check_previous(client, submission)
    except Failure:
        await jobs.admit(client)
        raise
    job, cached = await jobs.submit(client, submission, callback, request.scope["request_id"])
    request.scope["job_id"] = job.id.decode()
    if job.is_open:
        job = await jobs.wait(client, job, seconds_to_wait(request.headers.getlist("prefer"), WAIT_SECONDS))
    if job.error:
        raise Failure(Problem.model_validate_json(job.error), {"Location": location(job)})
    return job_response(jobs, client, job, 202 if job.is_open else 200, cached)


async def _read_body(bodies: BodyReader, route: str, request: Request) -> Submission:
    if is_form(route, content_type := request.headers.get("content-type", "")):
        return await bodies.read(request, partial(prepare_form, route, content_type), in_subprocess=True)
    require_json(request)
    return await bodies.read(request, partial(prepare, route))


class _ComputingRoute(APIRoute):
    """Its endpoint's signature describes it. FastAPI's own handler would parse a body of any size on the event loop."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return partial(_submit, self.path.removeprefix("/v1/"))


class ComputingShortcut:
    """Takes a computing POST straight to its route: the router's layers would be a seventh of a cached answer."""

    def __init__(self, app: ASGIApp, routes: list[BaseRoute]) -> None:
        self._app = app
        self._routes = {
            route.path: (route, route.get_route_handler()) for route in routes if isinstance(route, _ComputingRoute)
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or scope["path"] not in self._routes:
            await self._app(scope, receive, send)
            return
        scope["route"], handler = self._routes[scope["path"]]
        response = await handler(Request(scope, receive))
        await response(scope, receive, send)


def _signature(request_type: Any, example: dict[str, Any]) -> Callable[..., None]:
    body = Body(openapi_examples={"example": {"summary": "An illustration", "value": example}})

    def endpoint(
        request: Annotated[request_type, body], prefer: _Prefer = None, callback_url: _Callback = None
    ) -> None:
        pass

    return endpoint


def list_models() -> ModelList:
    """Every model, with its purpose and a ready-to-post example."""
    return ModelList(
        models=[
            ModelEntry(
                name=model.name,
                title=model.title,
                purpose=model.purpose,
                routes=[f"/v1/{operation.route}" for operation in model.operations],
                example=model.operations[0].example,
                examples={f"/v1/{operation.route}": operation.example for operation in model.operations},
            )
            for model in MODELS
        ]
    )


def add_routes(app: FastAPI) -> None:
    """Adds /v1/models and a POST for each of `ROUTES`."""
    app.get("/v1/models", tags=["models"], summary="List the models")(list_models)
    for route, row in ROUTES.items():
        document = Job.__class_getitem__(row.result_type)
        accepted = {"model": document, "description": "Not finished yet: follow `Location` after `Retry-After`."}
        app.router.add_api_route(
            f"/v1/{route}",
            _signature(row.request_type, row.example),
            methods=["POST"],
            operation_id=route.replace("/", "_").replace("-", "_"),
            summary=row.summary,
            tags=[route.partition("/")[0]],
            dependencies=[KEY],
            response_model=document,
            response_description="The finished job.",
            responses={202: accepted, **problems(400, 401, 404, 413, 415, 422, 429, 503)},
            openapi_extra=form_description(route),
            route_class_override=_ComputingRoute,
        )
