"""A roster during one step: its subjects, what has been decided about them, and the questions to ask."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import orjson

from engine.core import Refusal
from schemas.planning.caller import LOCAL_CALLER, Caller
from schemas.planning.previous import KeptPlan
from schemas.planning.replanning import FollowedSubject, Replanning, SubjectEntry, SubjectKey, name_of
from schemas.planning.rosters.questions import Counts, Share
from schemas.planning.rosters.requests import RosterRequest
from workers.operations.fanout import Question
from workers.operations.rosters.notes import Decisions, SubjectError

MAX_QUESTION_BYTES = 300_000_000

COUNTS, DRAFT, SHARE = "rosters/counts", "rosters/draft", "rosters/share"

_NOT_ASKED = ("id", "fhir_reference", "class", "duration", "before_origin")


class _Group(NamedTuple):
    class_name: str | None
    subject: bytes  # as JSON text
    previous_days: bytes  # the field of a question, or nothing


class RosterState:
    """A subject is its index in the request. Subjects with the same questions form a group, numbered from 0."""

    def __init__(self, request: RosterRequest, decisions: Decisions, caller: Caller = LOCAL_CALLER) -> None:
        self.request, self.decisions = request, decisions
        self.replanning = Replanning(request, caller, request.budget.inspections if request.budget else None)
        self.days: dict[int, list[int]] = {}  # by subject, once assigned; only the last round's questions keep them
        self.group_of: dict[int, int] = {}  # for the subjects that can be asked about
        self.rejected: dict[int, SubjectError] = {}  # the others
        self.keys = list(_keys(request.entries))
        capacity = request.capacity
        self._most_places = capacity and max([capacity.per_day, *capacity.weekdays.values(), *capacity.dates.values()])
        groups: dict[_Group, int] = {}
        for subject, entry in enumerate(request.entries):
            if error := self._rejection(entry):
                self.rejected[subject] = error
            else:
                self.group_of[subject] = groups.setdefault(self._group(subject, entry), len(groups))
        self.groups = list(groups)
        shared = request.model_dump(mode="json", include={"time_unit", "as_of", "until", "notice"})
        self._shared = orjson.dumps({**shared, "calendar": request.working_calendar.model_dump(mode="json")})[1:-1]
        self._classes = {name: each.model_dump_json().encode()[:-1] for name, each in request.all_classes.items()}
        size = sum(len(self._shared) + len(self._classes[group.class_name]) for group in groups)
        if size > MAX_QUESTION_BYTES:
            limit = MAX_QUESTION_BYTES * len(groups) // size
            detail = f"with so long a problem and calendar, the limit is {limit} subjects: send fewer"
            raise Refusal("/subjects", detail)

    def _rejection(self, entry: SubjectEntry) -> SubjectError | None:
        if "rejected_for" in entry:
            return SubjectError("/subject" + entry["rejected_at"], entry["rejected_for"])
        if entry.get("class") not in self.request.all_classes:
            return SubjectError("/subject/class", self.request.unknown_class(entry.get("class")))
        if self._most_places and entry.get("duration", 1) > self._most_places:
            detail = f'no day has more than {self._most_places} places: lower this, or raise "capacity"'
            return SubjectError("/subject/duration", detail)
        return None

    def _group(self, subject: int, entry: SubjectEntry) -> _Group:
        text = orjson.dumps({name: value for name, value in entry.items() if name not in _NOT_ASKED})
        days = self.replanning.previous and self.follow(subject).previous_days
        return _Group(entry.get("class"), text, b',"previous_days":' + days.model_dump_json().encode() if days else b"")

    def follow(self, subject: int) -> FollowedSubject:
        """The subject beside its previous plan."""
        return self.replanning.follow(self.request.entries[subject], self.keys[subject])

    def active(self) -> list[int]:
        """The subjects that have had no error so far."""
        return [subject for subject, group in self.group_of.items() if group not in self.decisions.errors]

    def unplanned(self, planned: Collection[int]) -> Iterator[tuple[KeptPlan, bool]]:
        """Each previous plan that none of these subjects has, and whether an error may be the reason."""
        if self.replanning.previous is None:
            return
        failed = {entry.get("id") for subject, entry in enumerate(self.request.entries) if subject not in planned}
        if source := self.request.source:
            named = dict(source.error_subjects)
            failed |= {*named.values(), *(named.get(error[0]) for error in source.errors)}
        for _, plan in self.replanning.previous_plans(other_than={self.keys[subject] for subject in planned}):
            yield plan, plan.subject in failed or None in failed

    def counts_question(self, group: int, counts: list[int]) -> Question:
        """Asks for the group's objective at these counts."""
        return Question(COUNTS, self._body(group, Counts.model_construct(counts=counts)))

    def draft_question(self, subject: int) -> Question:
        """Asks for the subject's best days at its count."""
        return Question(DRAFT, self._body(self.group_of[subject], self._share(subject)))

    def plan_question(self, subject: int) -> Question:
        """Asks for the subject's plan. One that the roster does not constrain shares the cache with single plans."""
        group, share = self.group_of[subject], self._share(subject)
        is_single = share is None and not self.groups[group].previous_days
        return Question("plans" if is_single else SHARE, self._body(group, share))

    def _share(self, subject: int) -> Share | None:
        counts, days = self.decisions.counts, self.days.get(subject)
        count = counts[subject] if counts else None
        return None if count is None and days is None else Share.model_construct(count=count, days=days)

    def _body(self, group: int, more: Counts | Share | None) -> bytes:
        """Joined as text, so that the programme is serialised once. It is validated when it is answered."""
        class_name, subject, previous_days = self.groups[group]
        rest = b"}" if more is None else b"," + more.model_dump_json(exclude_none=True).encode()[1:]
        return b'%b,%b,"subject":%b%b%b' % (self._classes[class_name], self._shared, subject, previous_days, rest)


def _keys(entries: list[SubjectEntry]) -> Iterator[SubjectKey]:
    seen: Counter[str] = Counter()
    for entry in entries:
        name = name_of(entry.get("id"), entry.get("fhir_reference"), entry.get("origin"))
        yield name, seen[name]
        seen[name] += 1
