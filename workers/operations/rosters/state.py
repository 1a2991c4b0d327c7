"""A roster during one step: its subjects, what has been decided about them, and the questions to ask."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

import orjson
from pydantic import ValidationError

from engine.core import Refusal
from schemas.planning.calendars import open_dates
from schemas.planning.caller import LOCAL_CALLER, Caller
from schemas.planning.previous import KeptPlan, PreviousJob
from schemas.planning.replanning import FollowedSubject, Replanning, SubjectEntry, SubjectKey, name_of
from schemas.planning.rosters.requests import RosterRequest
from schemas.planning.rosters.results import RosterPlan
from workers.operations.fanout import Question, compact
from workers.operations.rosters.notes import Decisions, SubjectError
from workers.operations.version import engine_version

MAX_QUESTION_BYTES = 300_000_000

COUNTS, DRAFT, SHARE, METRICS = "rosters/counts", "rosters/draft", "rosters/share", "rosters/metrics"

_NOT_ASKED = ("id", "fhir_reference", "class", "duration", "before_origin")


class _Group(NamedTuple):
    class_name: str | None
    subject: bytes  # as JSON text
    previous_days: bytes  # the field of a question, or nothing


class RosterState:
    """A subject is its index in the request. Subjects with the same questions form a group, numbered from 0."""

    def __init__(self, request: RosterRequest, decisions: Decisions, caller: Caller = LOCAL_CALLER) -> None:
        self.request, self.decisions = request, decisions
        calendar, budget = request.working_calendar, request.budget.inspections if request.budget else None
        shared = {**request.model_dump(mode="json", include={"notice"}), "calendar": calendar.model_dump(mode="json")}
        self.replanning = Replanning(request, caller, budget, basis=(shared, engine_version()))
        open_days = open_dates(calendar, request.as_of).days
        after_notice = open_days[open_days >= request.as_of.toordinal() + request.notice]
        # The first day to which a visit may move.
        self.first_day = date.fromordinal(after_notice[0]) if after_notice.size else date.max
        self._unchanged: dict[int, tuple[tuple[int, ...], int]] = {}  # by subject: days listed, and its count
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
        self._shared = orjson.dumps(shared | request.model_dump(mode="json", include={"time_unit", "as_of", "until"}))[
            1:-1
        ]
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
        previous_days = b""
        if self.replanning.previous is not None and (followed := self.follow(subject)).previous_days:
            previous_days = b',"previous_days":' + followed.previous_days.model_dump_json().encode()
            self._note_if_unchanged(subject, followed)
        return _Group(entry.get("class"), compact(text), previous_days)

    def _note_if_unchanged(self, subject: int, followed: FollowedSubject) -> None:
        days = followed.previous_days
        if days is None or followed.valid_until is None or followed.valid_until < self.first_day:
            return
        with suppress(ValidationError):
            if not isinstance(self.request.previous, PreviousJob):  # a caller may have sent only part of it
                RosterPlan.model_validate_json(self.replanning.previous_text(followed.key), strict=True)
            self._unchanged[subject] = tuple(days.visits), len(days.visits) + len(days.later)

    def unchanged(self) -> dict[int, tuple[int, ...]]:
        """The subjects whose previous plans can be carried over, so far, each with its days from `as_of`."""
        counts, errors, displaced = self.decisions.counts, self.decisions.errors, set(self.decisions.displaced)
        return {
            subject: days
            for subject, (days, count) in self._unchanged.items()
            if self.group_of[subject] not in errors
            and subject not in displaced
            and (not counts or counts[subject] == count)
        }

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
        return Question(COUNTS, self._body(group, orjson.dumps({"counts": counts})))

    def draft_question(self, subject: int) -> Question:
        """Asks for the subject's best days at its count."""
        return Question(DRAFT, self._body(self.group_of[subject], self._share(subject)))

    def plan_question(self, subject: int) -> Question:
        """Asks for the subject's plan. One that the roster does not constrain shares the cache with single plans."""
        group, share = self.group_of[subject], self._share(subject)
        is_single = share is None and not self.groups[group].previous_days
        return Question("plans" if is_single else SHARE, self._body(group, share))

    def metrics_question(self, subject: int, policies: list[Any]) -> Question:
        """Asks for today's metrics of these schedules."""
        return Question(METRICS, self._body(self.group_of[subject], orjson.dumps({"policies": policies})))

    def _share(self, subject: int) -> bytes | None:
        counts, days = self.decisions.counts, self.days.get(subject)
        count = counts[subject] if counts else None
        given = (("count", count), ("days", days), ("margin", self.decisions.margins.get(subject)))
        share = {name: value for name, value in given if value is not None}
        return orjson.dumps(share) if share else None

    def _body(self, group: int, more: bytes | None) -> bytes:
        """Joined as text, so that the programme is serialised once. It is validated when it is answered."""
        class_name, subject, previous_days = self.groups[group]
        rest = b"}" if more is None else b"," + more[1:]
        return b'%b,%b,"subject":%b%b%b' % (self._classes[class_name], self._shared, subject, previous_days, rest)


def _keys(entries: list[SubjectEntry]) -> Iterator[SubjectKey]:
    seen: Counter[str] = Counter()
    for entry in entries:
        name = name_of(entry.get("id"), entry.get("fhir_reference"), entry.get("origin"))
        yield name, seen[name]
        seen[name] += 1
