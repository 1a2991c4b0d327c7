"""Follows subjects from one run to the next: what has changed, which visits were made, and the visits' ids."""

import hashlib
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import orjson

from engine.planning.commitments import SAME_VISIT_DAYS
from engine.planning.matching import match
from schemas.models.safety import SafetyOptimizeRequest
from schemas.planning.caller import Caller
from schemas.planning.commitments import PreviousDays
from schemas.planning.previous import (
    LAST_NUMBER,
    CancelledVisit,
    Changes,
    KeptPlan,
    KeptVisit,
    PreviousResult,
    Run,
    SubjectRecord,
    owner_of,
)
from schemas.planning.requests import Programme

SubjectEntry = dict[str, Any]
"""A `Subject` as JSON, without its defaults."""
SubjectKey = tuple[str, int]
"""What a subject is known by, and how many before it were known by the same."""

_NOT_IN_DIGEST = {"id", "origin", "inspections", "fhir_reference", "class", "duration", "booked", "before_origin"}
_MAX_REPORTING_DELAY = 366  # days; an origin that moves to an earlier date than that is a correction, not a renewal


def name_of(subject_id: str | None, fhir_reference: str | None, origin: object) -> str:
    """What a subject is known by. No id has a line break, so the others cannot be taken for one."""
    return subject_id or f"\n{fhir_reference or origin}"


def _key_of(plan: KeptPlan) -> SubjectKey:
    return name_of(plan.subject, plan.record.fhir_reference, plan.record.origin), plan.record.repeat


def _digest(*parts: object, length: int) -> str:
    return hashlib.sha256(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:length]


def _tests_by_date(entry: SubjectEntry) -> dict[str, list[str | None]]:
    tests: dict[str, list[str | None]] = {}
    for name, given in entry.get("tests", {}).items():
        for day in given if isinstance(given, list) else [given]:
            tests.setdefault(day, []).append(name)
    return tests


def _matches(
    previous: Sequence[KeptVisit], dates: Sequence[date], tests: Sequence[tuple[str, ...]], until: int
) -> dict[int, int]:
    """The index in `previous` for each index in `dates` that has one."""
    found: dict[int, int] = {}
    for own in set(tests) if previous else ():
        old = [index for index, each in enumerate(previous) if each.tests == own]
        new = [index for index, each in enumerate(tests) if each == own]
        pairs = match(
            [previous[each].date.toordinal() for each in old], [dates[each].toordinal() for each in new], until
        )
        found |= {new[index]: old[place] for index, place in pairs.items()}
    return found


@dataclass(frozen=True)
class FollowedSubject:
    """A subject of this run, beside its plan in the previous one."""

    key: SubjectKey
    subject_id: str | None
    record: SubjectRecord
    made: int = 0
    open_visits: Sequence[KeptVisit] = ()
    previous_days: PreviousDays | None = None
    valid_until: date | None = None  # of its previous plan, if that still holds as it was listed


class Replanning:
    """One run of a programme. `changes` and `cancelled` grow as its subjects' visits are identified."""

    def __init__(self, request: Programme, caller: Caller, budget: int | None = None, basis: object = None) -> None:
        self._request, self._client = request, caller.client
        self.previous: PreviousResult | None
        self.previous, plans = caller.previous_of(request) or (None, ())
        self._plans = {_key_of(plan): zlib.compress(text, 1) for plan, text in plans}  # a tenth of the memory
        digest = "" if basis is None else _digest(basis, length=16)
        number = 1 if self.previous is None else min(self.previous.run.number + 1, LAST_NUMBER)
        self.run = Run(number=number, as_of=request.as_of, owner=owner_of(caller.client), basis=digest)
        self.cancelled: list[CancelledVisit] = []
        self._counts: Counter[str] = Counter()
        self._problems = {
            name: _digest(each.model_dump(mode="json", exclude_defaults=True), request.time_unit, budget, length=16)
            for name, each in request.all_classes.items()
        }

    def changes(self, loss: float) -> Changes:
        """The totals so far."""
        return Changes(**self._counts, cancelled=len(self.cancelled), loss=loss)

    def previous_plans(self, other_than: Collection[SubjectKey] = ()) -> Iterator[tuple[SubjectKey, KeptPlan]]:
        """The previous plans of all other subjects."""
        return ((key, self._plan(key)) for key in self._plans if key not in other_than)

    def previous_text(self, key: SubjectKey) -> bytes:
        """The subject's previous plan as JSON text."""
        return zlib.decompress(self._plans[key])

    def _plan(self, key: SubjectKey) -> KeptPlan:
        return KeptPlan.model_validate_json(self.previous_text(key))

    def follow(self, entry: SubjectEntry, key: SubjectKey) -> FollowedSubject:
        """The subject, which is of a known class, compared with its previous plan."""
        own = {name: value for name, value in entry.items() if name not in _NOT_IN_DIGEST}
        if findings := own.get("findings", ()):
            own["findings"] = sorted({orjson.dumps(each, option=orjson.OPT_SORT_KEYS).decode() for each in findings})
        problem, tested = self._problems[entry.get("class")], _tests_by_date(entry)
        record = SubjectRecord(
            origin=entry["origin"],
            inspections=sorted({*entry.get("inspections", ()), *(each["date"] for each in findings), *tested}),
            digest=_digest(problem, own, length=16) if own else problem,
            fhir_reference=entry.get("fhir_reference"),
            duration=entry.get("duration", 1.0),
            repeat=key[1],
        )
        if key not in self._plans:
            return FollowedSubject(key, entry.get("id"), record)
        plan = self._plan(key)
        if plan.visits and plan.visits[0].test:
            still_open = self._without_tests_made(entry, record, plan)
        else:
            still_open = plan.visits[self._count_new_events(entry, record, plan.record) :]
        made = len(plan.visits) - len(still_open)
        booked = {day for day in map(date.fromisoformat, entry.get("booked", ())) if day >= self._request.as_of}
        days = self._previous_days(booked, record, plan, still_open)
        valid_until = plan.record.valid_until if not made and self._still_holds(booked, plan, days) else None
        return FollowedSubject(key, entry.get("id"), record, made, still_open, days, valid_until)

    def _still_holds(self, booked: set[date], plan: KeptPlan, days: PreviousDays) -> bool:
        """Nothing has changed or been missed, and the same visits are listed and booked."""
        today, until = self._request.as_of, self._request.until or date.max
        return (
            self.previous is not None
            and self.previous.run.basis == self.run.basis
            and not days.has_changed
            and all(visit.date >= today and visit.booked == (visit.date in booked) for visit in plan.visits)
            and all(day > until for day in plan.record.later[:1])
        )

    def _count_new_events(self, entry: SubjectEntry, record: SubjectRecord, old: SubjectRecord) -> int:
        assert self.previous is not None
        events = {day for day in map(date.fromisoformat, entry.get("before_origin", ())) if day > old.origin}
        is_recent = (self.previous.run.as_of - record.origin).days <= _MAX_REPORTING_DELAY
        if record.origin > old.origin and record.origin >= max(old.inspections, default=old.origin) and is_recent:
            events.add(record.origin)
        events |= {day for day in record.inspections if day > old.origin or record.origin == old.origin}
        return len(events - set(old.inspections))

    def _without_tests_made(self, entry: SubjectEntry, record: SubjectRecord, plan: KeptPlan) -> list[KeptVisit]:
        """Each test that is new on the record closes the earliest visit that has it."""
        problem, tested = self._request.all_classes[entry.get("class")].problem, _tests_by_date(entry)
        unnamed = problem.least_thorough_test() if isinstance(problem, SafetyOptimizeRequest) else None
        visits = list(plan.visits)
        for day in sorted(set(record.inspections) - set(plan.record.inspections)):
            names = tested.get(str(day), [unnamed])
            closed = [next((each for each in visits if name in each.tests), None) for name in names]
            visits = [each for each in visits if each not in closed]
        return visits

    def _previous_days(
        self, booked: set[date], record: SubjectRecord, plan: KeptPlan, still_open: list[KeptVisit]
    ) -> PreviousDays:
        old, today = plan.record, self._request.as_of
        dates, made = [visit.date for visit in still_open], len(plan.visits) - len(still_open)
        is_same_life = (record.digest, record.origin) == (old.digest, old.origin)
        made_the_last = bool(made and record.inspections and not dates and not old.later) and (
            (plan.visits[-1].date - record.inspections[-1]).days <= SAME_VISIT_DAYS
        )
        return PreviousDays.model_construct(
            visits=[(day - today).days for day in dates],
            later=[(day - today).days for day in old.later],
            has_changed=not is_same_life or record.inspections != old.inspections or not booked <= {*dates, *old.later},
            was_overdue=plan.status in ("overdue", "act_now"),
            is_over=is_same_life and (made_the_last or plan.status == "past_horizon"),
            min_gain=self._request.min_gain,
            tests=tuple(visit.tests for visit in still_open if visit.test),
        )

    def identify(
        self, subject: FollowedSubject, dates: Sequence[date], tests: Sequence[tuple[str, ...]] = ()
    ) -> list[dict[str, Any]]:
        """For each listed visit, its id, revision and change. Previous visits that match none are cancelled.

        Visits that have `tests` match only those with the same.
        """
        request, previous, counts = self._request, subject.open_visits, self._counts
        until = (request.until or date.max).toordinal()
        found = _matches(previous, dates, tests or [()] * len(dates), until)
        anchor = max(subject.record.inspections, default=subject.record.origin)
        # A visit added later must not take the id of one that was cancelled.
        run = None if self.previous is None else (self.run.number, request.as_of)
        stem = _digest(self._client, request.programme, subject.key, anchor, run, length=20)
        fields: list[dict[str, Any]] = []
        for index, day in enumerate(dates):
            if index not in found:
                fields.append({"id": f"{stem}-{index + 1}", "revision": 0} | ({"change": "added"} if run else {}))
                counts["added"] += 1
            elif (old := previous[found[index]]).date == day:
                fields.append({"id": old.id, "revision": old.revision})
                counts["kept"] += 1
            else:
                fields.append({"id": old.id, "revision": old.revision + 1, "change": "moved", "moved_from": old.date})
                counts["moved"] += 1
        counts.update(made=subject.made, missed=sum(each.date < request.as_of for each in previous))
        followed = set(found.values())
        self.cancel(subject.subject_id, subject.record, [each for i, each in enumerate(previous) if i not in followed])
        return fields

    def cancel(self, subject_id: str | None, record: SubjectRecord, visits: Sequence[KeptVisit]) -> None:
        """Adds a subject's previous visits to `cancelled`."""
        self.cancelled += (
            CancelledVisit(
                subject=subject_id,
                id=each.id,
                date=each.date,
                revision=each.revision + 1,
                kind=each.kind,
                test=each.test,
                other_tests=each.other_tests,
                fhir_reference=record.fhir_reference,
            )
            for each in visits
        )
