"""Who is asking, and the previous result that a request names."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import orjson
from pydantic import ValidationError

from engine.core import Refusal
from schemas.planning.previous import NO_IDS, KeptPlan, PreviousJob, PreviousPlan, PreviousResult, owner_of
from schemas.planning.requests import Programme

ANYONE = "*"  # the one client of a service without keys. No key can have this name.

NO_SUCH_JOB = (
    "there is no such job: it has expired, was deleted, or is another client's. Send its result in its place, or plan "
    'without "previous"'
)


class StoredResult(NamedTuple):
    """A job's result as JSON text: for a roster, all but the plans, and then each plan."""

    route: str
    head: bytes
    rows: Iterable[bytes]


def _no_jobs(job_id: str) -> StoredResult:
    raise Refusal("/previous/job", "only a server keeps jobs: give the result itself")


@dataclass(frozen=True)
class Caller:
    client: str = ANYONE
    load_result: Callable[[str], StoredResult] = _no_jobs
    """Of one of the client's jobs. Raises `Refusal` unless it has succeeded."""

    def previous_of(self, request: Programme) -> tuple[PreviousResult, Iterable[tuple[KeptPlan, bytes]]] | None:
        """The request's previous result, and each plan with its JSON text.

        Raises `Refusal` if it does not belong to this request.
        """
        previous = request.previous
        rows: Iterable[bytes] = ()
        if previous is None:
            return None
        if isinstance(previous, PreviousJob):
            stored = self.load_result(previous.job)
            previous, rows = _read_head(stored), stored.rows
        if previous.run.owner != owner_of(self.client):
            raise Refusal("/previous", "this result is another client's: send one that was made with your key")
        if previous.programme != request.programme:
            theirs, ours = (
                f'the programme "{each}"' if each else "no programme"
                for each in (previous.programme, request.programme)
            )
            raise Refusal("/previous", f"this result is from {theirs}, and the request names {ours}: correct either")
        if previous.run.as_of > request.as_of:
            detail = f'this result is as of {previous.run.as_of}, after "as_of" ({request.as_of}): send an earlier one'
            raise Refusal("/previous", detail)
        inline = ((each, _text_of(each)) for each in (*previous.plans, *previous.carried))
        return previous, chain(inline, ((KeptPlan.model_validate_json(row), row) for row in rows))


def _text_of(plan: KeptPlan) -> bytes:
    """All that was sent of it, unless that disagrees with what was read."""
    kept = plan.model_dump_json(exclude={"text"})
    if isinstance(plan, PreviousPlan) and plan.text:
        with suppress(ValidationError):
            if KeptPlan.model_validate_json(plan.text).model_dump_json() == kept:
                return plan.text.encode()
    return kept.encode()


def _read_head(stored: StoredResult) -> PreviousResult:
    if stored.route not in ("plans", "rosters"):
        raise Refusal("/previous/job", f"this is a job of /v1/{stored.route}: name a plan or a roster")
    head = orjson.loads(stored.head)
    if head.get("run") is None:
        raise Refusal("/previous/job", NO_IDS)
    return PreviousResult.model_validate(head if stored.route == "plans" else {**head, "plans": []})


LOCAL_CALLER = Caller()
