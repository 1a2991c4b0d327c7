"""Keeps targets within a capacity: a schedule that was moved past its target is drafted again, further inside it."""

import math
from collections.abc import Sequence

from workers.operations.fanout import Round
from workers.operations.rosters import carry_over
from workers.operations.rosters.notes import Note
from workers.operations.rosters.state import RosterState

MAX_RETRIES = 8

_GROWTH = 1.5  # of what was missed: the next assignment moves the visits differently


def widen(state: RosterState, rounds: Sequence[Round]) -> bool:
    """After a round of plans: whether some missed their targets, and now have wider margins in `state.decisions`."""
    decisions = state.decisions
    if not (decisions.has_targets and decisions.capacity and decisions.capacity.moved_visits):
        return False
    if (tries := sum(Note.model_validate_json(each.note).stage == "plans" for each in rounds)) > MAX_RETRIES:
        return False
    plans = ((subject, plan) for subject, plan in carry_over.plans(state, rounds[-1]) if isinstance(plan, dict))
    moved = {subject: plan.get("missed_by", 0.0) for subject, plan in plans if plan.get("loss") or "missed_by" in plan}
    needed: dict[str | None, float] = {}  # by class
    for subject, missed_by in moved.items():
        if missed_by:
            # Powers of two, so that subjects who are alike stay so, and are solved once.
            margin = 2.0 ** math.ceil(math.log2(decisions.margins.get(subject, 0.0) + _GROWTH * missed_by))
            decisions.margins[subject], name = margin, state.request.entries[subject].get("class")
            needed[name] = max(needed.get(name, 0.0), margin)
    # Each assignment makes others miss, so all that are moved get a growing share of the widest margin.
    for subject in moved if tries > 1 else ():
        if shared := needed.get(state.request.entries[subject].get("class"), 0.0) * 2.0 ** min(tries - 4, 0):
            decisions.margins[subject] = max(decisions.margins.get(subject, 0.0), shared)
    if needed:
        decisions.displaced = []
    return bool(needed)
