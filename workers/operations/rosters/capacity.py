"""The step in which drafted visits are assigned to days."""

import math
from datetime import timedelta

import numpy as np

from engine.core import Deadline, Refusal
from engine.planning.rosters import refinement
from engine.planning.rosters.assignment import DayAssignment
from engine.planning.rosters.capacity import MAX_VISITS, CapacityExceeded, NoAssignmentFound, assign_days
from engine.planning.rosters.losses import ExactLoss, QuadraticLoss
from schemas.planning.calendars import open_dates
from schemas.planning.rosters.questions import DraftAnswer, ShareQuestion
from schemas.planning.rosters.results import CapacityMoves
from workers.operations.fanout import Round
from workers.operations.rosters.notes import SubjectError
from workers.operations.rosters.state import RosterState

_REFINEMENT_SHARE = 0.5  # of the time left; the rest is for storing the questions
_REMEDIES = "open more days, widen the gap limits, or set a smaller budget"


def assign(state: RosterState, drafts: Round, deadline: Deadline) -> None:
    """Fills in `state.days` and `state.decisions.capacity`, or refuses if the visits do not fit."""
    assert state.request.capacity is not None
    per_day, losses = state.request.capacity.per_day, _read_losses(state, drafts)
    days = ideal = [each.ideal for each in losses.values()]
    overfull = int(np.count_nonzero(np.bincount(np.concatenate(ideal)) > per_day)) if ideal else 0
    moved = 0
    if overfull:
        with np.errstate(all="ignore"):
            assignment = _assignment(state, losses, per_day, deadline)
            if assignment.days.size <= refinement.MAX_VISITS:
                _refine(state, losses, assignment, deadline.share(_REFINEMENT_SHARE))
        days = [assignment.days_of(index) for index in range(len(losses))]
        moved = int(np.count_nonzero(assignment.days != assignment.ideal))
    state.days = {subject: each.tolist() for subject, each in zip(losses, days, strict=True)}
    state.decisions.capacity = CapacityMoves(per_day=per_day, overfull_days=overfull, moved_visits=moved)


def _read_losses(state: RosterState, drafts: Round) -> dict[int, QuadraticLoss]:
    """By subject, for those that have a visit. Subjects with the same question share one object."""
    losses: dict[int, QuadraticLoss] = {}
    by_question: dict[int, QuadraticLoss] = {}
    visits = 0
    for subject, number, answer in zip(state.active(), drafts.order, drafts, strict=True):
        if not answer.succeeded:
            state.decisions.errors[state.group_of[subject]] = SubjectError.of(answer)
        elif loss := by_question.get(number) or DraftAnswer.model_validate_json(answer.text).to_engine():
            losses[subject] = by_question[number] = loss
            if (visits := visits + loss.ideal.size) > MAX_VISITS:
                detail = f"this can move up to {MAX_VISITS} visits: set a nearer horizon, a budget, or fewer subjects"
                raise Refusal("/capacity", detail)
    return losses


def _assignment(
    state: RosterState, losses: dict[int, QuadraticLoss], per_day: int, deadline: Deadline
) -> DayAssignment:
    today = state.request.as_of
    open_days = open_dates(state.request.calendar, today).days - today.toordinal()
    try:
        return assign_days(list(losses.values()), open_days, per_day, deadline)
    except CapacityExceeded as full:
        first, last = today + timedelta(full.first), today + timedelta(full.last)
        when = f"on {first}" if first == last else f"from {first} to {last}"
        detail = (
            f"the visits cannot fit: {full.visits} must fall {when}, where there is room for "
            f"{full.open_days * per_day}. Raise this to at least {math.ceil(full.visits / full.open_days)}"
        )
    except NoAssignmentFound as left:
        why = "in the time allowed" if left.timed_out else f"around {today + timedelta(left.busiest_day)}"
        detail = f"the visits do not fit: no room was found {why} for {left.subjects} of the subjects. Raise this"
    raise Refusal("/capacity/per_day", f"{detail}, {_REMEDIES}")


def _refine(
    state: RosterState, losses: dict[int, QuadraticLoss], assignment: DayAssignment, deadline: Deadline
) -> None:
    exact: dict[QuadraticLoss, ExactLoss] = {}
    for subject, loss in losses.items():
        if loss not in exact:
            problem = ShareQuestion.model_validate_json(state.draft_question(subject).body).to_engine(deadline)
            max_visits = refinement.MAX_VISITS if problem.is_vectorised else refinement.MAX_UNVECTORISED_VISITS
            if deadline.expired or assignment.days.size > max_visits:
                return
            exact[loss] = ExactLoss(problem, loss.ideal + problem.calendar.today)
    refinement.refine(assignment, [exact[loss] for loss in losses.values()], deadline)
