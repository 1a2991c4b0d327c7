"""The rounds in which a budget is shared."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.core.refusal import Refusal
from engine.planning.rosters.budget import Budget, Curve
from schemas.planning.results import objective_of, sign_of
from schemas.planning.rosters.questions import COUNTS_AT_ONCE
from workers.operations.fanout import Ask, Round
from workers.operations.rosters.state import Roll, fault_in

_MAX_ROUNDS = 16


def advance(roll: Roll, rounds: Sequence[Round]) -> Ask | dict[str, Any]:
    """Another round of counts to price, or else what is settled."""
    assert roll.request.budget is not None
    if not rounds:
        return _ask(roll, [(kind, []) for kind in range(roll.kinds)])
    curves, faults = _curves(rounds)
    places, total = roll.asked({"faults": faults}), roll.request.budget.inspections
    if not places:
        return {"faults": faults}
    numbers = {kind: number for number, kind in enumerate(curves)}
    budget = Budget(list(curves.values()), np.array([numbers[roll.kind_of[place]] for place in places]), total)
    if budget.needed > total:
        detail = f"gap limits and closing checks alone take {budget.needed} visits: allow at least that many"
        raise Refusal("/budget/inspections", detail)
    wanted = [
        (kind, counts[first : first + COUNTS_AT_ONCE])
        for kind, counts in zip(curves, map(sorted, budget.unpriced()), strict=True)
        for first in range(0, len(counts), COUNTS_AT_ONCE)
    ]
    if wanted and len(rounds) < _MAX_ROUNDS:
        return _ask(roll, wanted)
    shares, sign = budget.shares(), sign_of(objective_of(roll.request))
    best, equal = budget.value_within(shares), budget.value_within(budget.equal_allowances())
    by_place = dict(zip(places, shares.tolist(), strict=True))
    totals = {
        "inspections": total,
        "used": int(shares.sum()),
        "objective": sign * best + 0.0,
        "equal_share": sign * equal + 0.0,
        "gain": equal - best,
        "exact": budget.is_exact(),
    }
    return {"faults": faults, "counts": [by_place.get(p) for p in range(len(roll.request.subjects))], "budget": totals}


def _ask(roll: Roll, wanted: list[tuple[int, list[int]]]) -> Ask:
    questions = (("rosters/counts", roll.body(kind, counts=counts)) for kind, counts in wanted)
    return Ask(questions, {"stage": "counts", "kinds": [kind for kind, _ in wanted]})


def _curves(rounds: Sequence[Round]) -> tuple[dict[int, Curve], dict[str, tuple[str, str]]]:
    curves: dict[int, Curve] = {}
    faults = {}
    for each in rounds:
        for kind, answer in zip(each.note["kinds"], each, strict=True):
            found = answer.value
            if not answer.succeeded:
                faults[str(kind)] = fault_in(found)
                continue
            values = curves.setdefault(kind, Curve({}, found["most"])).values
            values.update((count, math.inf if value is None else value) for count, value in found["values"])
    return {kind: curve for kind, curve in curves.items() if str(kind) not in faults}, faults
