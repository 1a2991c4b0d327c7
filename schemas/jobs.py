"""The job document that every computing route answers with, and the problem document of every error."""

from datetime import datetime
from http import HTTPStatus
from typing import Any, Generic, Literal, Self, TypeVar, get_origin

from pydantic import Field

from schemas.errors import FieldError
from schemas.fields import Schema, Template

ResultT = TypeVar("ResultT")
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

# Python's own phrases for these differ between its versions.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}


class Problem(Schema):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong, and what to do about it."""
    errors: list[FieldError] = Field(default_factory=list)
    """With status 422, the fields to correct."""

    @classmethod
    def of(cls, status: int, detail: str) -> Self:
        """A problem with the standard title of this HTTP status."""
        return cls(title=_TITLES.get(status) or HTTPStatus(status).phrase, status=status, detail=detail)

    @classmethod
    def at_fields(cls, errors: list[FieldError]) -> Self:
        """A 422 with these errors, whose `detail` gives the first."""
        first = errors[0]
        detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
        more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
        return cls(title=_TITLES[422], status=422, detail=detail + more, errors=errors)

    @classmethod
    def at(cls, pointer: str, detail: str) -> Self:
        """A 422 with one error, at a JSON Pointer into the request."""
        return cls.at_fields([FieldError(pointer=pointer, detail=detail)])

    def encoded(self) -> bytes:
        """The document as JSON text."""
        return self.model_dump_json().encode()


class Failure(Exception):
    """Ends a request, a job or an item of a batch with a problem document."""

    def __init__(self, problem: Problem, headers: dict[str, str] | None = None) -> None:
        super().__init__(problem, headers)
        self.problem = problem
        self.headers = headers or {}

    @classmethod
    def of(cls, status: int, detail: str, headers: dict[str, str] | None = None) -> Self:
        """A failure with this HTTP status and no errors at fields."""
        return cls(Problem.of(status, detail), headers)


class Progress(Schema):
    done: int
    total: int
    """In the job's own steps, such as runs or items; it may grow while the job runs."""


class Job(Template, Generic[ResultT]):
    """One piece of work, and its result once there is one."""

    id: str
    route: str = Field(description="The route under /v1 that made it.")
    status: Status
    cached: bool = Field(description="True when the answer came from the cache and no worker was asked.")
    progress: Progress
    engine_version: str
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: Problem | None = Field(description="Why it failed.")
    result: ResultT | None = Field(description="Null until it has succeeded.")

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        is_schema = get_origin(params[0]) is None and issubclass(params[0], Schema)  # dict[str, Any] is no class
        return f"{params[0].__name__}Job" if is_schema else "Job"


class ModelEntry(Schema):
    name: str
    title: str
    """The situation that it is for, in a few words."""
    purpose: str
    routes: list[str]
    """Where to POST; the first takes `example`."""
    example: dict[str, Any]
    """A ready-to-post body."""
    examples: dict[str, dict[str, Any]]
    """A ready-to-post body for each of `routes`."""


class ModelList(Schema):
    models: list[ModelEntry]


class Health(Schema):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    workers: dict[str, int]
    """How many worker processes serve each queue."""
    warnings: list[str] = Field(default_factory=list)
    """What about Redis puts jobs at risk, and what to do about it."""
