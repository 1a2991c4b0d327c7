"""A roster: rounds of questions about single subjects, with the decisions that join them made in between.

With a budget, each subject is first evaluated at several counts. With a capacity, each is then drafted and the drafts
are assigned to days. The last round makes the plans, unless moves have made some miss their targets. A subject with
nothing new since `previous` keeps its plan, and is drafted only if another needs its place.
"""

from collections.abc import Sequence

from engine.core import Deadline
from schemas.planning.caller import LOCAL_CALLER, Caller
from schemas.planning.rosters import questions
from schemas.planning.rosters.requests import RosterRequest
from schemas.planning.rosters.results import RosterResult
from workers.operations.fanout import Ask, Done, FanOut, Round
from workers.operations.operation import Operation
from workers.operations.rosters import budget, capacity, carry_over, margins
from workers.operations.rosters.assembly import Assembly
from workers.operations.rosters.notes import Decisions, Note, is_current
from workers.operations.rosters.state import COUNTS, DRAFT, METRICS, SHARE, RosterState
from workers.operations.solving import InternalOperations


def step(
    request: RosterRequest, rounds: Sequence[Round], deadline: Deadline, caller: Caller = LOCAL_CALLER
) -> Ask | Done:
    """Plan up to 100,000 subjects, within a budget of visits and a daily capacity if you have them."""
    rounds = [each for each in rounds if is_current(each.note)]
    note = Note.model_validate_json(rounds[-1].note) if rounds else Note(stage="counts")
    state = RosterState(request, note.decisions or Decisions(), caller)
    if note.stage == "plans" and not margins.widen(state, rounds):
        assembly = Assembly(state)
        return Done(assembly.rows(rounds[-1]), assembly.result)
    to_draft: list[int] = []
    if note.stage == "drafts":
        to_draft = capacity.assign(state, rounds, deadline)
    elif (
        note.stage == "counts"
        and request.budget
        and (ask := budget.allocate(state, request.budget.inspections, rounds))
    ):
        return ask
    elif request.capacity is not None:
        to_draft = sorted(set(state.active()) - state.unchanged().keys()) or capacity.assign(state, (), deadline)
    if to_draft:
        note = Note(stage="drafts", subjects=to_draft, decisions=state.decisions)
        return Ask(map(state.draft_question, to_draft), note.encoded())
    return Ask(carry_over.plan_questions(state), Note(stage="plans", decisions=state.decisions).encoded())


_INTERNAL: InternalOperations = (
    Operation(COUNTS, questions.counts),
    Operation(DRAFT, questions.draft),
    Operation(SHARE, questions.share),
    Operation(METRICS, questions.metrics),
)
ROSTERS = FanOut("rosters", RosterRequest, RosterResult, "plans", step, internal_operations=_INTERNAL)
