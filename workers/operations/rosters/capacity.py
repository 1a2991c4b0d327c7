"""The step in which drafted visits are assigned to days."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from engine.core import Deadline, Ints, Refusal
from engine.planning.days import MAX_DAYS
from engine.planning.rosters import refinement
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.capacity import MAX_VISITS, CapacityExceeded, assign_days
from engine.planning.rosters.construction import NoAssignmentFound
from engine.planning.rosters.interval_assignment import IntervalDraft
from engine.planning.rosters.losses import ExactLoss, QuadraticLoss
from engine.planning.rosters.runs import Draft
from schemas.planning.calendars import WEEKDAYS, open_dates
from schemas.planning.commitments import until_of
from schemas.planning.requests import PARTS_OF_A_PLACE
from schemas.planning.rosters.questions import DraftAnswer, ShareQuestion
from schemas.planning.rosters.results import CapacityMoves
from workers.operations.fanout import Round
from workers.operations.rosters.notes import Note, SubjectError
from workers.operations.rosters.state import RosterState

_REFINEMENT_SHARE = 0.5  # of the time left; the rest is for storing the questions
_MAX_WIDENINGS = 2  # rounds that draft only the unchanged subjects in the way; the next drafts them all
_REMEDIES = "open more days, widen the gap limits, or set a smaller budget"


def assign(state: RosterState, rounds: Sequence[Round], deadline: Deadline) -> list[int]:
    """Fills in `state.days` and `state.decisions.capacity`, or returns more subjects to draft first.

    Refuses if the visits do not fit.
    """
    with np.errstate(all="ignore"):
        return _CapacityStep(state, rounds).run(deadline)


class _CapacityStep:
    """Days count from `as_of`. Places are counted in the largest part of one that measures every duration."""

    def __init__(self, state: RosterState, rounds: Sequence[Round]) -> None:
        assert state.request.capacity is not None
        self.state, self.request, self.asked = state, state.request, state.request.capacity
        self.until = until_of(self.request)
        self.drafts: dict[int, Draft | IntervalDraft] = {}  # by subject; those with the same question share one
        self.pinned: list[tuple[tuple[int, ...], float]] = []  # days, and the duration of a visit
        self.undrafted, self.visits, self.widenings = state.unchanged(), 0, 0
        notes = [Note.model_validate_json(answers.note) for answers in rounds]
        # A round of plans that is not the last was rejected, and so were the drafts before it.
        first = max((index + 1 for index, note in enumerate(notes) if note.stage == "plans"), default=0)
        for answers, note in zip(rounds[first:], notes[first:], strict=True):
            if subjects := note.subjects:
                self.widenings += subjects[0] in self.undrafted
                self._read(subjects, answers)
        self.pinned += [(days, self._duration(subject)) for subject, days in self.undrafted.items()]
        today = self.request.as_of
        for plan, is_carried in state.unplanned(set(state.active())):
            if is_carried:
                self.pinned.append((tuple((each.date - today).days for each in plan.visits), plan.record.duration))
        durations = {*map(self._duration, self.drafts), *(duration for _, duration in self.pinned)}
        self.parts = PARTS_OF_A_PLACE // math.gcd(
            PARTS_OF_A_PLACE, *(round(each * PARTS_OF_A_PLACE) for each in durations)
        )
        self.open_days = open_dates(self.request.working_calendar, today).days - today.toordinal()
        self.open_days = self.open_days[self.open_days >= self.request.notice]

    def _duration(self, subject: int) -> float:
        return float(self.request.entries[subject].get("duration", 1))

    def _read(self, subjects: list[int], drafts: Round) -> None:
        state = self.state
        by_question: dict[int, tuple[Draft | IntervalDraft | None, tuple[int, ...]]] = {}
        for subject, number, answer in zip(subjects, drafts.order, drafts, strict=True):
            self.undrafted.pop(subject, None)
            if not answer.succeeded:
                state.decisions.errors[state.group_of[subject]] = SubjectError.of(answer)
                continue
            if number not in by_question:
                found = DraftAnswer.model_validate_json(answer.text)
                state.decisions.has_targets |= found.has_target
                by_question[number] = found.to_engine(), found.pinned
            draft, pinned = by_question[number]
            if pinned:
                self.pinned.append((pinned, self._duration(subject)))
            if draft and (fitted := draft.count_fitted(self.until) if isinstance(draft, Draft) else draft.ideal.fitted):
                self.drafts[subject] = draft
                self.visits += fitted
                if self.visits > MAX_VISITS:
                    remedies = 'set "until", a nearer horizon, a budget, or fewer subjects'
                    raise Refusal("/capacity", f"this can move up to {MAX_VISITS} visits: {remedies}")

    def _capacity(self) -> Ints:
        """The places on each day, less those of the pinned visits, which may leave it negative."""
        today = self.request.as_of
        dates = open_dates(self.request.calendar, today)
        by_weekday = np.array([self.asked.weekdays.get(day, self.asked.per_day) for day in WEEKDAYS])
        capacity = by_weekday[(today.weekday() + np.arange(dates.end + 1 - today.toordinal())) % 7]
        for day, places in self.asked.dates.items():
            if 0 <= (day - today).days < capacity.size:
                capacity[(day - today).days] = places
        capacity *= self.parts
        for days, duration in self.pinned:
            capacity[[day for day in days if 0 <= day < capacity.size]] -= round(duration * self.parts)
        return np.asarray(capacity)

    def _weight(self, draft: Draft, largest_scale: float) -> float:
        """Classes compare shares of their objectives. A first plan of one problem compares the losses as they are."""
        if self.request.classes:
            return 1 / draft.scale
        return 1.0 if self.request.previous is None else 1 / largest_scale

    def _split(self) -> tuple[dict[int, list[QuadraticLoss]], dict[int, IntervalDraft]]:
        """By subject: the runs of visits that can move, or else the set interval."""
        largest = max((each.scale for each in self.drafts.values() if isinstance(each, Draft)), default=1.0)
        min_gain = None if self.request.previous is None else self.request.min_gain
        runs: dict[int, list[QuadraticLoss]] = {}
        intervals: dict[int, IntervalDraft] = {}
        known: dict[tuple[Draft, int], list[QuadraticLoss]] = {}
        for subject, draft in self.drafts.items():
            size = round(self._duration(subject) * self.parts)
            if isinstance(draft, IntervalDraft):
                intervals[subject] = replace(draft, size=size)
                continue
            if (draft, size) not in known:
                known[draft, size] = draft.runs(self.until, self._weight(draft, largest), size, min_gain)
            runs[subject] = known[draft, size]
        return runs, intervals

    def run(self, deadline: Deadline) -> list[int]:
        (runs, intervals), capacity = self._split(), self._capacity()
        if to_draft := self._in_the_way([(day, day) for day in np.flatnonzero(capacity < 0).tolist()], is_exact=True):
            return to_draft
        losses = [run for each in runs.values() for run in each]
        wanted = [(run.ideal, run.size) for run in losses]
        wanted += [(each.movable(each.ideal), each.size) for each in intervals.values()]
        load = np.zeros_like(capacity)
        for days, size in wanted:
            load[days] += size
        found = [days for days, _ in wanted]
        if (load > capacity.clip(0)).any():
            free = np.zeros_like(capacity)
            free[self.open_days] = capacity[self.open_days].clip(0)
            try:
                assigned = assign_days(losses, list(intervals.values()), self.open_days, free, deadline)
            except (CapacityExceeded, NoAssignmentFound) as failure:
                if self.undrafted:
                    return list(self.undrafted)
                raise self._refusal(failure) from None
            if to_draft := self._in_the_way(assigned.crowded):
                return to_draft
            if 0 < assigned.runs.days.size <= refinement.MAX_VISITS:
                self._refine(runs, assigned.runs, deadline.share(_REFINEMENT_SHARE))
            found = [each.days_of(index) for each in (assigned.runs, assigned.intervals) for index in range(len(each))]
        remaining = iter(found)
        for subject in (*runs, *intervals):
            movable = [day for _ in runs.get(subject, [None]) for day in next(remaining).tolist()]
            self.state.days[subject] = self.drafts[subject].with_pinned(movable, self.until)
        moved = sum(_count_moved(days, ideal) for days, (ideal, _) in zip(found, wanted, strict=True))
        overfull = int(np.count_nonzero(load > capacity))
        decisions, days_of = self.state.decisions, self.state.days
        decisions.displaced = [
            subject
            for subject, days in self.state.unchanged().items()
            if subject in days_of and not self._keeps(subject, days)
        ]
        decisions.overbooked_days = int(np.count_nonzero(capacity < 0))
        decisions.capacity = CapacityMoves(per_day=self.asked.per_day, overfull_days=overfull, moved_visits=moved)
        return []

    def _keeps(self, subject: int, days: tuple[int, ...]) -> bool:
        draft, assigned = self.drafts[subject], self.state.days[subject]
        assert isinstance(draft, Draft)
        return assigned == draft.loss.ideal[: len(assigned)].tolist() and set(assigned[: len(days)]) <= set(days)

    def _in_the_way(self, spans: list[tuple[int, int]], is_exact: bool = False) -> list[int]:
        """The subjects to draft for room in these spans: at first those with a visit there, and then all."""
        if not spans or not self.undrafted:
            return []
        if self.widenings >= _MAX_WIDENINGS and not is_exact:
            return list(self.undrafted)
        is_crowded = np.zeros(MAX_DAYS + 1, dtype=bool)
        for low, high in spans:
            is_crowded[max(low, 0) : high + 1] = True
        return [
            subject for subject, days in self.undrafted.items() if days and is_crowded.take(days, mode="clip").any()
        ]

    def _refusal(self, failure: CapacityExceeded | NoAssignmentFound) -> Refusal:
        today = self.request.as_of
        if isinstance(failure, NoAssignmentFound):
            why = "in the time allowed" if failure.timed_out else f"around {today + timedelta(failure.busiest_day)}"
            detail = f"the visits do not fit: no room was found {why} for {failure.subjects} of the subjects"
            return Refusal("/capacity/per_day", f"{detail}. Raise this, {_REMEDIES}")
        first, last = today + timedelta(failure.first), today + timedelta(failure.last)
        when = f"on {first}" if first == last else f"from {first} to {last}"
        needed, places = failure.needed / self.parts, failure.places / self.parts
        taking = "" if needed == failure.visits else f" and take {needed:.12g} places"
        enough = self.asked.per_day + math.ceil((needed - places) / failure.open_days - 1e-9)
        how_far = "" if self.asked.weekdays or self.asked.dates else f" to at least {enough}"
        detail = (
            f"the visits cannot fit: {failure.visits} must fall {when}{taking}, where there is room for {places:.12g}"
        )
        return Refusal("/capacity/per_day", f"{detail}. Raise this{how_far}, {_REMEDIES}")

    def _refine(self, runs: dict[int, list[QuadraticLoss]], assignment: DayAssignment, deadline: Deadline) -> None:
        """Exact losses are those of whole plans, so all of each plan must be free to move."""
        exact: dict[Draft, ExactLoss] = {}
        losses = []
        for subject, own in runs.items():
            draft = self.drafts[subject]
            assert isinstance(draft, Draft)
            if self.request.previous is not None or draft.pinned or own[0].ideal.size < draft.loss.ideal.size:
                return
            if draft not in exact:
                problem = ShareQuestion.model_validate_json(self.state.draft_question(subject).body).to_engine(deadline)
                max_visits = refinement.MAX_VISITS if problem.is_vectorised else refinement.MAX_UNVECTORISED_VISITS
                if deadline.expired or assignment.days.size > max_visits:
                    return
                exact[draft] = ExactLoss(problem, draft.loss.ideal + problem.calendar.today, self._weight(draft, 1.0))
            losses.append(exact[draft])
        refinement.refine(assignment, losses, deadline)


def _count_moved(days: Ints, ideal: Ints) -> int:
    shared = min(days.size, ideal.size)
    return int(np.count_nonzero(days[:shared] != ideal[:shared]))
