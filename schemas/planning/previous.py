"""What a result keeps for the next run, and `previous`, which brings it back."""

import datetime
import hashlib
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic.json_schema import SkipJsonSchema

from engine.core import MAX_INSPECTIONS
from engine.planning.subject import Kind, Status
from schemas.fields import Label, Schema, fault, is_empty
from schemas.findings import MAX_FINDINGS
from schemas.models.safety import MAX_TESTS
from schemas.planning.text import Text

MAX_PREVIOUS_PLANS = 200_000  # a full roster's, and as many carried
MAX_PREVIOUS_VISITS = 2 * MAX_INSPECTIONS  # of one subject: a full plan, and as many booked outside its model

LAST_NUMBER = 10**9  # of a run or a revision
NO_IDS = 'this result is from a release whose visits had no ids: plan once without "previous"'

VisitId = Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{1,64}$")]
Counter = Annotated[int, Field(ge=0, le=LAST_NUMBER)]
Digest = Annotated[str, Field(max_length=64)]


class FromResult(Schema):
    """Part of a result, which `previous` reads back. Whatever else the result holds there is left aside."""

    model_config = ConfigDict(extra="ignore")


class Run(FromResult):
    """One planning of a programme."""

    number: Counter
    """1, and one more than that of `previous`."""
    as_of: datetime.date
    owner: Digest
    """A digest of the client's name."""
    basis: Digest = ""
    """Of a roster: a digest of its calendar, its notice and the engine's version."""


class SubjectRecord(FromResult):
    """What the next run compares, to see what has changed."""

    origin: datetime.date
    inspections: Annotated[
        list[datetime.date], Field(max_length=MAX_INSPECTIONS + MAX_FINDINGS, exclude_if=is_empty)
    ] = Field(default_factory=list)
    """The dates of its findings too."""
    digest: Digest
    """Of its problem, and of the other fields that its plan depends on."""
    later: Annotated[list[datetime.date], Field(max_length=MAX_PREVIOUS_VISITS, exclude_if=is_empty)] = Field(
        default_factory=list
    )
    """The dates after `until`, which are not listed as visits and may still change."""
    valid_until: Annotated[datetime.date | None, Field(exclude_if=is_empty)] = None
    """Until then, with nothing new, a roster carries this plan over and only brings its metrics up to date."""
    fhir_reference: Annotated[Text | None, Field(exclude_if=is_empty)] = None
    duration: Annotated[float, Field(ge=0.01, le=1e6, exclude_if=lambda places: places == 1)] = 1.0
    repeat: Annotated[Counter, Field(exclude_if=is_empty)] = 0
    """How many subjects before it had the same id."""


class NamedTests(Schema):
    """What a visit under `safety` adds."""

    test: Annotated[Label | None, Field(exclude_if=is_empty)] = None
    """Given under `safety`: the test to make; of several on one day, the most thorough."""
    other_tests: Annotated[tuple[Label, ...], Field(max_length=MAX_TESTS, exclude_if=is_empty)] = ()
    """Given if more tests fall on that day."""

    @property
    def tests(self) -> tuple[str, ...]:
        """All its tests; none under another model."""
        return (self.test, *self.other_tests) if self.test else ()


class KeptVisit(FromResult, NamedTests):
    """A visit, as one run hands it to the next."""

    model_config = FromResult.model_config

    id: VisitId
    date: datetime.date
    revision: Counter
    kind: Kind
    booked: Annotated[bool, Field(exclude_if=is_empty)] = False


class KeptPlan(FromResult):
    """A subject's visits, as one run hands them to the next."""

    subject: Text | None
    status: Status
    visits: Annotated[list[KeptVisit], Field(max_length=MAX_PREVIOUS_VISITS)]
    record: SubjectRecord

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        dates = [*(visit.date for visit in self.visits), *self.record.later]
        if any(earlier >= later for earlier, later in pairwise(dates)):
            raise fault('these dates are not in order: send the result as it came, and fix dates in "booked"', "visits")
        return self


class PreviousPlan(KeptPlan):
    # All of it as JSON, which is validated only if it is carried over. The limit makes pydantic refuse broken text.
    text: SkipJsonSchema[Annotated[str, Field(min_length=1)] | None] = None

    @model_validator(mode="before")
    @classmethod
    def _keeps_its_text(cls, value: Any) -> Any:
        if not isinstance(value, dict) or "text" in value:
            return value
        try:
            return {**value, "text": orjson.dumps(value).decode()}
        except TypeError:
            return value


class PreviousJob(Schema):
    """A job whose result is the previous one."""

    job: Annotated[str, Field(strict=True, min_length=1, max_length=100)]
    """Its id."""


class PreviousResult(FromResult):
    """The result of a plan or a roster, or its whole job. Send it as it came."""

    programme: Text | None = None
    run: Run
    route: Literal["plans", "rosters"] = "rosters"
    plans: Annotated[list[PreviousPlan], Field(max_length=MAX_PREVIOUS_PLANS)] = Field(default_factory=list)
    carried: Annotated[list[KeptPlan], Field(max_length=MAX_PREVIOUS_PLANS)] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _is_a_result(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "visits" not in value and "plans" not in value:
            raise fault('this is no result of a plan or a roster: send last time\'s as it came, or {"job": its id}')
        if value.get("run") is None:
            raise fault(NO_IDS)
        return value if "plans" in value else {**value, "route": "plans", "plans": [value]}


def _without_its_job(value: Any) -> Any:
    if not isinstance(value, dict) or "result" not in value:
        return value
    if value["result"] is None:
        raise fault("this job has no result: send one that succeeded")
    return value["result"]


def _form_of(value: Any) -> str:
    return "reference" if isinstance(value, PreviousJob) or (isinstance(value, dict) and "job" in value) else "inline"


Previous = Annotated[
    Annotated[PreviousJob, Tag("reference")] | Annotated[PreviousResult, Tag("inline")],
    Discriminator(_form_of),
    BeforeValidator(_without_its_job),
]


class CancelledVisit(NamedTests):
    """A visit of `previous` that was neither made nor is still planned."""

    subject: str | None
    id: str
    date: datetime.date
    revision: int
    kind: Kind
    fhir_reference: Annotated[str | None, Field(exclude_if=is_empty)] = None
    """The subject's own, if it had one."""


class Changes(Schema):
    """How the visits differ from those of `previous`. Without it, all are added."""

    kept: int = 0
    moved: int = 0
    added: int = 0
    cancelled: int = 0
    loss: float = 0.0
    """What keeping dates costs the subjects that were solved again: the sum of their `stability_loss`."""
    made: int = 0
    """Visits of `previous` that a new inspection or renewal closed."""
    missed: int = 0
    """Visits of `previous` whose date passed without that. Each is also counted as moved or cancelled."""


def owner_of(client: str) -> str:
    """The `Run.owner` of a client's results."""
    return hashlib.sha256(f"owner {client}".encode()).hexdigest()[:16]
