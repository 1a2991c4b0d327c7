"""What a roster keeps in the job store from one step to the next."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from schemas.fields import is_empty
from schemas.planning.rosters.questions import StoredValue
from schemas.planning.rosters.results import BudgetTotals, CapacityMoves
from workers.operations.solving import Answer

# Of the notes and answers that pass between steps. A roster that an earlier version left unfinished begins again.
NOTE_VERSION = 3


class SubjectError(NamedTuple):
    pointer: str  # into the body of a plan
    cause: str

    @classmethod
    def of(cls, answer: Answer) -> Self:
        """The first error of a failed answer."""
        problem = answer.problem
        return cls(problem.errors[0].pointer, problem.errors[0].detail) if problem.errors else cls("", problem.detail)


class Decisions(StoredValue):
    """What the rounds so far have decided. A step adds to it."""

    model_config = ConfigDict(frozen=False)

    errors: dict[int, SubjectError] = Field(default_factory=dict)
    """By group."""
    counts: list[int | None] | None = None
    """By subject."""
    budget: BudgetTotals | None = None
    capacity: CapacityMoves | None = None
    displaced: list[int] = Field(default_factory=list)
    """The subjects with nothing new whose visits had to move all the same."""
    overbooked_days: int = 0
    """Those on which the visits that cannot move take more than the capacity."""
    has_targets: Annotated[bool, Field(exclude_if=is_empty)] = False
    """Some schedule has a target that moves for the capacity can make it miss."""
    margins: dict[int, float] = Field(default_factory=dict, exclude_if=is_empty)
    """By subject: how far its draft keeps inside its target."""


class Note(StoredValue):
    """Goes with a round of questions."""

    stage: Literal["counts", "drafts", "plans"]
    groups: list[int] | None = None
    """At the stage `counts`: the group that each question is about."""
    subjects: list[int] | None = None
    """At the stage `drafts`: the subject that each question is about."""
    decisions: Decisions | None = None
    """At the later stages."""
    version: int = NOTE_VERSION

    def encoded(self) -> bytes:
        """As JSON text for the job store."""
        return self.model_dump_json(by_alias=True, exclude_none=True).encode()


class _AnyNote(BaseModel):
    version: int = 1  # the first release stored none


def is_current(note: bytes) -> bool:
    """Whether this version wrote the stored note. Another version's may have any shape."""
    return _AnyNote.model_validate_json(note).version == NOTE_VERSION
