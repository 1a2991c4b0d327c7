"""A roster during one step: its subjects, what has been decided about them, and the questions to ask."""

import orjson

from engine.core import Refusal
from schemas.planning.requests import Programme
from schemas.planning.rosters.questions import Counts, Share
from schemas.planning.rosters.requests import RosterRequest
from workers.operations.fanout import Question
from workers.operations.rosters.notes import Decisions

MAX_QUESTION_BYTES = 300_000_000

COUNTS, DRAFT, SHARE = "rosters/counts", "rosters/draft", "rosters/share"

_NAMES = ("id", "fhir_reference")


class RosterState:
    """A subject is its index in the request. Subjects that differ only in name form a group, numbered from 0."""

    def __init__(self, request: RosterRequest, decisions: Decisions) -> None:
        self.request, self.decisions = request, decisions
        self.days: dict[int, list[int]] = {}  # by subject, once assigned; only the last round's questions keep them
        self.group_of: dict[int, int] = {}  # for the subjects that could be read
        groups: dict[bytes, int] = {}
        for subject, entry in enumerate(request.entries):
            if "rejected_for" not in entry:
                text = orjson.dumps({name: value for name, value in entry.items() if name not in _NAMES})
                self.group_of[subject] = groups.setdefault(text, len(groups))
        self.groups = list(groups)  # each one's `Subject`, as JSON text
        self._programme = request.model_dump_json(include=Programme.model_fields.keys() - {"fhir"}).encode()
        if len(self._programme) * len(groups) > MAX_QUESTION_BYTES:
            limit = MAX_QUESTION_BYTES // len(self._programme)
            detail = f"with so long a problem and calendar, the limit is {limit} subjects: send fewer"
            raise Refusal("/subjects", detail)

    def active(self) -> list[int]:
        """The subjects that have had no error so far."""
        return [subject for subject, group in self.group_of.items() if group not in self.decisions.errors]

    def counts_question(self, group: int, counts: list[int]) -> Question:
        """Asks for the group's objective at these counts."""
        return Question(COUNTS, self._body(group, Counts.model_construct(counts=counts)))

    def draft_question(self, subject: int) -> Question:
        """Asks for the subject's best days at its count."""
        return Question(DRAFT, self._body(self.group_of[subject], self._share(subject)))

    def plan_question(self, subject: int) -> Question:
        """Asks for the subject's plan. One that the roster does not constrain shares the cache with single plans."""
        share = self._share(subject)
        return Question("plans" if share is None else SHARE, self._body(self.group_of[subject], share))

    def _share(self, subject: int) -> Share | None:
        counts, days = self.decisions.counts, self.days.get(subject)
        count = counts[subject] if counts else None
        return None if count is None and days is None else Share.model_construct(count=count, days=days)

    def _body(self, group: int, more: Counts | Share | None) -> bytes:
        """Joined as text, so that the programme is serialised once. It is validated when it is answered."""
        rest = b"}" if more is None else b"," + more.model_dump_json(exclude_none=True).encode()[1:]
        return b'%b,"subject":%b%b' % (self._programme[:-1], self.groups[group], rest)
