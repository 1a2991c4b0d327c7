"""The step in which drafted visits are moved off overfull days."""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.planning.rosters import refinement as refining
from engine.planning.rosters.assignment import Seating
from engine.planning.rosters.capacity import MAX_VISITS, Overfull, Unseated, seat_all
from engine.planning.rosters.losses import Movable, Springs
from schemas.planning.calendars import open_dates
from schemas.planning.rosters.questions import ShareQuestion, springs_of
from workers.operations.fanout import Round
from workers.operations.rosters.state import Roll, fault_in

_CURES = "open more days, widen the gap limits, or set a smaller budget"


def settle(roll: Roll, settled: dict[str, Any], drafts: Round, deadline: Deadline) -> dict[str, Any]:
    assert roll.request.capacity is not None
    per_day, faults = roll.request.capacity.per_day, dict(settled.get("faults", {}))
    subjects: dict[int, Springs] = {}
    shared: dict[int, Springs] = {}
    visits = 0
    for place, number, answer in zip(roll.asked(settled), drafts.order, drafts, strict=True):
        draft = answer.value
        if not answer.succeeded:
            faults[str(roll.kind_of[place])] = fault_in(draft)
        elif draft["days"]:
            subjects[place] = shared.get(number) or shared.setdefault(number, springs_of(draft))
            if (visits := visits + len(draft["days"])) > MAX_VISITS:
                detail = f"this can move up to {MAX_VISITS} visits: set a nearer horizon, a budget, or fewer subjects"
                raise Refusal("/capacity", detail)
    wanted = np.concatenate([each.days for each in subjects.values()] or [np.zeros(0, dtype=int)])
    overfull = int(np.count_nonzero(np.bincount(wanted) > per_day))
    totals = {"per_day": per_day, "overfull_days": overfull, "moved_visits": 0}
    days = {place: springs.days.tolist() for place, springs in subjects.items()}
    if overfull:
        with np.errstate(all="ignore"):
            seating = _seated(roll, settled, subjects, per_day, deadline)
        for index, (place, springs) in enumerate(subjects.items()):
            if moved := int(np.count_nonzero(seating.of(index) != springs.days)):
                days[place] = seating.of(index).tolist()
                totals["moved_visits"] += moved
    by_place = [days.get(place) for place in range(len(roll.request.subjects))]
    return {**settled, "faults": faults, "days": by_place, "capacity": totals}


def _seated(
    roll: Roll, settled: dict[str, Any], subjects: dict[int, Springs], per_day: int, deadline: Deadline
) -> Seating:
    today = roll.request.as_of
    days = open_dates(roll.request.calendar, today).days - today.toordinal()
    try:
        seating = seat_all(list(subjects.values()), days, per_day, deadline)
    except Overfull as full:
        first, last = today + timedelta(full.first), today + timedelta(full.last)
        when = f"on {first}" if first == last else f"from {first} to {last}"
        detail = (
            f"the visits cannot fit: {full.visits} must fall {when}, where there is room for "
            f"{full.open_days * per_day}. Raise this to at least {math.ceil(full.visits / full.open_days)}, {_CURES}"
        )
        raise Refusal("/capacity/per_day", detail) from None
    except Unseated as left:
        why = "in the time allowed" if left.timed_out else f"around {today + timedelta(left.busiest)}"
        detail = (
            f"the visits do not fit: no room was found {why} for {left.subjects} of the subjects. Raise this, {_CURES}"
        )
        raise Refusal("/capacity/per_day", detail) from None
    if seating.days.size <= refining.MAX_VISITS:
        _refine(roll, settled, subjects, seating, deadline.share(0.5))
    return seating


def _refine(
    roll: Roll, settled: dict[str, Any], subjects: dict[int, Springs], seating: Seating, deadline: Deadline
) -> None:
    movables: dict[int, Movable] = {}
    for place, springs in subjects.items():
        if id(springs) not in movables:
            case = ShareQuestion.model_validate_json(roll.question("rosters/draft", settled, place)[1]).to_case(
                deadline
            )
            if deadline.expired or (not case.is_vectorised and seating.days.size > refining.MAX_SLOW_VISITS):
                return
            movables[id(springs)] = Movable(case, springs.days + case.calendar.today)
    refining.refine(seating, [movables[id(springs)] for springs in subjects.values()], deadline)
