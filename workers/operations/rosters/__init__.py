"""A roster: rounds of questions about single subjects, with the sharing done between them.

With a budget, each subject is first priced at several counts. With a capacity, each is then drafted and the drafts are
seated. The last round makes the plans.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from engine.core.deadline import Deadline
from schemas.planning.rosters import RosterRequest, RosterResult
from schemas.planning.rosters import questions as parts
from workers.operations.fanout import Ask, Done, FanOut, Round
from workers.operations.operation import Operation
from workers.operations.rosters import budget as budgets
from workers.operations.rosters import capacity as capacities
from workers.operations.rosters.assembly import assemble
from workers.operations.rosters.state import Roll
from workers.operations.solving import Parts

# Of the notes and answers that pass between steps. A roster that an earlier version left unfinished begins again.
NOTE_VERSION = 2


def step(request: RosterRequest, rounds: Sequence[Round], deadline: Deadline) -> Ask | Done:
    """Plan up to 100,000 subjects, within a budget of visits and a daily capacity if you have them."""
    outcome = _advance(Roll(request), [each for each in rounds if each.note.get("version") == NOTE_VERSION], deadline)
    return replace(outcome, note={**outcome.note, "version": NOTE_VERSION}) if isinstance(outcome, Ask) else outcome


def _advance(roll: Roll, rounds: Sequence[Round], deadline: Deadline) -> Ask | Done:
    request = roll.request
    note: dict[str, Any] = rounds[-1].note if rounds else {"stage": None}
    if note["stage"] == "plans":
        return assemble(roll, rounds[-1])
    settled: dict[str, Any] = note.get("settled", {})
    if request.budget is not None and note["stage"] != "drafts":
        if isinstance(outcome := budgets.advance(roll, rounds), Ask):
            return outcome
        settled = outcome
    if request.capacity is not None:
        if note["stage"] != "drafts":
            return Ask(roll.questions("rosters/draft", settled), {"stage": "drafts", "settled": settled})
        settled = capacities.settle(roll, settled, rounds[-1], deadline)
    questions = roll.questions("rosters/share", settled)
    return Ask(questions, {"stage": "plans", "settled": {key: settled[key] for key in settled if key != "days"}})


_PARTS: Parts = (
    Operation("rosters/counts", parts.counts),
    Operation("rosters/draft", parts.draft),
    Operation("rosters/share", parts.share),
)
ROSTERS = FanOut("rosters", RosterRequest, RosterResult, "plans", step, parts=_PARTS)
