"""The step in which drafted visits are assigned to days."""

import math
from dataclasses import replace
from datetime import timedelta

import numpy as np

from engine.core import Deadline, Ints, Refusal
from engine.planning.rosters import refinement
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.capacity import MAX_VISITS, CapacityExceeded, assign_days
from engine.planning.rosters.construction import NoAssignmentFound
from engine.planning.rosters.interval_assignment import IntervalAssignment, IntervalDraft
from engine.planning.rosters.losses import ExactLoss, QuadraticLoss
from engine.planning.rosters.runs import Draft
from schemas.planning.calendars import WEEKDAYS, open_dates
from schemas.planning.commitments import until_of
from schemas.planning.requests import PARTS_OF_A_PLACE
from schemas.planning.rosters.questions import DraftAnswer, ShareQuestion
from schemas.planning.rosters.results import CapacityMoves
from workers.operations.fanout import Round
from workers.operations.rosters.notes import SubjectError
from workers.operations.rosters.state import RosterState

_REFINEMENT_SHARE = 0.5  # of the time left; the rest is for storing the questions
_REMEDIES = "open more days, widen the gap limits, or set a smaller budget"


def assign(state: RosterState, drafts: Round, deadline: Deadline) -> None:
    """Fills in `state.days` and `state.decisions.capacity`, or refuses if the visits do not fit."""
    with np.errstate(all="ignore"):
        _CapacityStep(state, drafts).run(deadline)


class _CapacityStep:
    """Days count from `as_of`. Places are counted in the largest part of one that measures every duration."""

    def __init__(self, state: RosterState, drafts: Round) -> None:
        assert state.request.capacity is not None
        self.state, self.request, self.asked = state, state.request, state.request.capacity
        self.until = until_of(self.request)
        self.drafts: dict[int, Draft | IntervalDraft] = {}  # by subject; those with the same question share one
        self.pinned: list[tuple[tuple[int, ...], float]] = []  # days, and the duration of a visit
        self._read(drafts)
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

    def _read(self, drafts: Round) -> None:
        state, visits = self.state, 0
        by_question: dict[int, tuple[Draft | IntervalDraft | None, tuple[int, ...]]] = {}
        for subject, number, answer in zip(state.active(), drafts.order, drafts, strict=True):
            if not answer.succeeded:
                state.decisions.errors[state.group_of[subject]] = SubjectError.of(answer)
                continue
            if number not in by_question:
                found = DraftAnswer.model_validate_json(answer.text)
                by_question[number] = found.to_engine(), found.pinned
            draft, pinned = by_question[number]
            if pinned:
                self.pinned.append((pinned, self._duration(subject)))
            if draft and (fitted := draft.count_fitted(self.until) if isinstance(draft, Draft) else draft.ideal.fitted):
                self.drafts[subject] = draft
                if (visits := visits + fitted) > MAX_VISITS:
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

    def run(self, deadline: Deadline) -> None:
        (runs, intervals), capacity = self._split(), self._capacity()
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
            assigned = self._assignment(losses, list(intervals.values()), free, deadline)
            if 0 < assigned[0].days.size <= refinement.MAX_VISITS:
                self._refine(runs, assigned[0], deadline.share(_REFINEMENT_SHARE))
            found = [each.days_of(index) for each in assigned for index in range(len(each))]
        remaining = iter(found)
        for subject in (*runs, *intervals):
            movable = [day for _ in runs.get(subject, [None]) for day in next(remaining).tolist()]
            self.state.days[subject] = self.drafts[subject].with_pinned(movable, self.until)
        moved = sum(_count_moved(days, ideal) for days, (ideal, _) in zip(found, wanted, strict=True))
        overfull = int(np.count_nonzero(load > capacity))
        self.state.decisions.overbooked_days = int(np.count_nonzero(capacity < 0))
        self.state.decisions.capacity = CapacityMoves(
            per_day=self.asked.per_day, overfull_days=overfull, moved_visits=moved
        )

    def _assignment(
        self, losses: list[QuadraticLoss], intervals: list[IntervalDraft], capacity: Ints, deadline: Deadline
    ) -> tuple[DayAssignment, IntervalAssignment]:
        today = self.request.as_of
        try:
            return assign_days(losses, intervals, self.open_days, capacity, deadline)
        except CapacityExceeded as full:
            first, last = today + timedelta(full.first), today + timedelta(full.last)
            when = f"on {first}" if first == last else f"from {first} to {last}"
            needed = full.needed / self.parts
            taking = "" if needed == full.visits else f" and take {needed:.12g} places"
            enough = self.asked.per_day + math.ceil((full.needed - full.places) / self.parts / full.open_days)
            detail = (
                f"the visits cannot fit: {full.visits} must fall {when}{taking}, where there is room for "
                f"{full.places / self.parts:.12g}. Raise this"
            ) + ("" if self.asked.weekdays or self.asked.dates else f" to at least {enough}")
        except NoAssignmentFound as left:
            why = "in the time allowed" if left.timed_out else f"around {today + timedelta(left.busiest_day)}"
            detail = f"the visits do not fit: no room was found {why} for {left.subjects} of the subjects. Raise this"
        raise Refusal("/capacity/per_day", f"{detail}, {_REMEDIES}")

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
