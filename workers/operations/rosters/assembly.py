"""The last step: each subject's plan under its own name, the errors, and the totals."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

import orjson

from engine.planning.subject import Status
from schemas.jobs import Failure, Problem
from schemas.planning.results import objective_of, problem_warnings
from schemas.planning.rosters.results import RosterTotals
from workers.operations.fanout import Done, Round
from workers.operations.rosters.state import Roll, fault_in

_NOT_SUMMED = ("expected_cycle", "availability", "mean_interval")
_MAX_NAMED = 5


class _Tally:
    def __init__(self, roll: Roll, settled: dict[str, Any]) -> None:
        self.roll, self.settled, self.objective = roll, settled, objective_of(roll.request)
        source = roll.request.source
        self.owners = dict(source.error_subjects) if source else {}  # the id in each bad row of a file
        self.faults: dict[int, tuple[str, str]] = {}
        self.load: Counter[str] = Counter()
        self.names: Counter[str] = Counter()
        self.by_status = dict.fromkeys(get_args(Status), 0)
        self.sums: dict[str, float | None] = {}
        self.planned = self.unconverged = 0
        self.loss = 0.0

    def rows(self, plans: Round) -> Iterator[bytes]:
        for place, answer in zip(self.roll.asked(self.settled), plans, strict=True):
            plan = answer.value
            if not answer.succeeded:
                self.faults[place] = fault_in(plan)
                continue
            plan["subject"], plan["row"] = self.roll.request.entries[place].get("id"), self.roll.row(place)
            self._count(plan)
            yield orjson.dumps(plan)

    def _count(self, plan: dict[str, Any]) -> None:
        self.planned += 1
        self.by_status[plan["status"]] += 1
        self.unconverged += not plan["converged"]
        self.load.update(visit["date"] for visit in plan["visits"])
        if plan["subject"] is not None:
            self.names[plan["subject"]] += 1
        for name, value in (plan["metrics"] or {}).items():
            if name not in _NOT_SUMMED:
                so_far = self.sums.get(name, 0.0)
                self.sums[name] = None if so_far is None or value is None else so_far + value
        self.loss += plan.setdefault("loss", 0.0)

    def rest(self) -> dict[str, Any]:
        errors = self._errors()
        source, capacity = self.roll.request.source, self.settled.get("capacity")
        failed = len({self.owners.get(error["row"], error["row"]) for error in errors})
        busiest = min(self.load, key=lambda day: (-self.load[day], day), default=None)
        totals = {
            "subjects": self.planned + failed,
            "planned": self.planned,
            "failed": failed,
            "by_status": self.by_status,
            "visits": self.load.total(),
            "first_due": min(self.load, default=None),
            "busiest_day": busiest,
            "most_in_a_day": max(self.load.values(), default=0),
            "objective": self.objective,
            "metrics": self.sums,
            "budget": self.settled.get("budget"),
            "capacity": capacity and {**capacity, "loss": self.loss},
        }
        shown = RosterTotals.model_validate(totals).model_dump(mode="json")
        read = source and source.read and source.read.model_dump()
        return {"errors": errors, "totals": shown, "read": read, "warnings": list(self._warnings(failed))}

    def _errors(self) -> list[dict[str, Any]]:
        roll, by_kind, source = self.roll, self.settled.get("faults", {}), self.roll.request.source
        faults = {place: tuple(by_kind[str(kind)]) for place, kind in roll.kind_of.items() if str(kind) in by_kind}
        faults |= self.faults
        causes = set(faults.values())
        if not self.planned and len(causes) == 1:
            pointer, cause = causes.pop()
            if pointer and not pointer.startswith("/subject"):  # no row is to blame
                raise Failure(Problem.at(pointer, cause))
        for place, entry in enumerate(roll.request.entries):
            if "rejected_for" in entry:
                faults[place] = "/subject" + entry["rejected_at"], entry["rejected_for"]
        errors = [roll.error(place, *fault) for place, fault in faults.items()]
        for row, column, cause in source.errors if source else ():
            heading = column and roll.heading(column)
            errors.append({"row": row, "column": heading, "cause": cause, "subject": self.owners.get(row)})
        return sorted(errors, key=lambda error: error["row"])

    def _warnings(self, failed: int) -> Iterator[str]:
        request = self.roll.request
        yield from request.source.warnings if request.source else ()
        ratios = (entry["hazard_ratio"] for entry in request.entries if "hazard_ratio" in entry)
        yield from problem_warnings(request, next(ratios, 1.0))
        if failed:
            yield f'{failed} of the {self.planned + failed} subjects could not be planned: see "errors".'
        if repeated := [name for name, count in self.names.items() if count > 1]:
            named = ", ".join(repeated[:_MAX_NAMED]) + (", …" if len(repeated) > _MAX_NAMED else "")
            yield f"Some ids are given more than once, and each time planned as another subject: {named}."
        if request.budget is not None and getattr(request.problem.search, "inspections", None):
            yield 'The budget sets the count of each subject, so "inspections" in the problem\'s search was not used.'
        if self.unconverged:
            yield f"For {self.unconverged} of the subjects the search stopped at its limit: a better plan may exist."


def assemble(roll: Roll, plans: Round) -> Done:
    tally = _Tally(roll, plans.note["settled"])
    return Done(tally.rows(plans), tally.rest)
