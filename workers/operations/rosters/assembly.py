"""The last step: each subject's plan under its own name, the errors, and the totals."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, get_args

import orjson

from engine.planning.subject import Status
from schemas.planning.dating import problem_warnings
from schemas.planning.previous import KeptPlan
from schemas.planning.results import Objective
from schemas.planning.rosters.results import CapacityTotals, ClassTotals, RosterError, RosterResult, RosterTotals
from workers.operations.fanout import Round
from workers.operations.rosters import carry_over
from workers.operations.rosters.errors import RosterErrors
from workers.operations.rosters.state import RosterState
from workers.operations.solving import Answer

_NOT_SUMMED = (
    "expected_cycle",
    "availability",
    "mean_interval",
    "state_probabilities",
    "level",
    "sil",
    "risk_reduction_factor",
    "simplified_pfd",
    "subsystems",
)
_OF_A_SINGLE_PLAN = ("programme", "run", "cancelled", "totals")
_MAX_NAMED = 5  # repeated ids, in one warning


class _Sums:
    """Over some plans, each as parsed JSON: validating them would take several times as long."""

    def __init__(self) -> None:
        self.planned = self.visits = 0
        self.objectives: dict[Objective, None] = {}
        self.metrics: dict[str, float | None] = {}
        self._losses: defaultdict[tuple[str, bool], float] = defaultdict(float)  # by field, and whether as shares

    def add(self, plan: dict[str, Any]) -> None:
        self.planned, self.visits = self.planned + 1, self.visits + len(plan["visits"])
        self.objectives[plan["objective"]], metrics = None, plan["metrics"] or {}
        for metric, value in metrics.items():
            if metric not in _NOT_SUMMED:
                so_far = self.metrics.get(metric, 0.0)
                self.metrics[metric] = None if so_far is None or value is None else so_far + value
        for field in ("loss", "stability_loss"):
            if loss := plan.get(field):
                is_a_share = plan["objective"] == "intervals_lost"
                self._losses[field, False] += loss
                self._losses[field, True] += loss if is_a_share else loss / (abs(metrics[plan["objective"]]) or loss)

    def loss(self, field: str) -> float:
        return self._losses[field, len(self.objectives) > 1]

    def objective(self) -> Objective | None:
        return next(iter(self.objectives)) if len(self.objectives) == 1 else None


class Assembly:
    """Adds up the totals while the plans stream through `rows`."""

    def __init__(self, state: RosterState) -> None:
        self.state, self.request, self.errors = state, state.request, RosterErrors(state)
        self.planned: set[int] = set()
        self.load: Counter[date] = Counter()
        self.by_status: dict[Status, int] = dict.fromkeys(get_args(Status), 0)
        self.sums, self.by_class = _Sums(), {name: _Sums() for name in self.request.all_classes}
        self.first_due: date | None = None
        self.unconverged = self.off_target = 0

    def rows(self, plans: Round) -> Iterator[bytes]:
        """Each `RosterPlan` as JSON text: the answer, which was asked without a name, with names and ids put in."""
        for subject, plan in carry_over.plans(self.state, plans):
            if isinstance(plan, Answer):
                self.errors.add(subject, plan)
                continue
            class_name = self.request.entries[subject].get("class")
            self._identify(subject, plan)
            plan |= ({"class": class_name} if class_name else {}) | {"row": self.errors.source.rows[subject]}
            plan.setdefault("loss", 0.0)
            self.planned.add(subject)
            self.by_status[plan["status"]] += 1
            self.off_target += bool(plan.pop("missed_by", None))
            self.unconverged += not plan["converged"]
            if plan["next_due"]:
                self.first_due = min(self.first_due or date.max, date.fromisoformat(plan["next_due"]))
            self.sums.add(plan)
            if self.request.classes:
                self.by_class[class_name].add(plan)
            yield orjson.dumps(plan)

    def _identify(self, subject: int, plan: dict[str, Any]) -> None:
        followed, dates = self.state.follow(subject), [date.fromisoformat(each["date"]) for each in plan["visits"]]
        self.load.update(dates)
        tests = [(each["test"], *each.get("other_tests", ())) for each in plan["visits"] if "test" in each]
        for visit, fields in zip(plan["visits"], self.state.replanning.identify(followed, dates, tests), strict=True):
            visit |= fields
        recorded = {name: plan.pop(name, None) or (plan["record"] or {}).get(name) for name in ("later", "valid_until")}
        plan["subject"] = followed.subject_id
        plan["record"] = followed.record.model_dump(mode="json") | {
            name: each for name, each in recorded.items() if each
        }
        for field in _OF_A_SINGLE_PLAN:
            plan.pop(field, None)

    def result(self) -> RosterResult:
        """The result without its plans. Call it when `rows` has run out."""
        request, decisions, replanning = self.request, self.state.decisions, self.state.replanning
        errors, failed = self.errors.located(any_planned=bool(self.planned))
        carried: list[KeptPlan] = []
        for plan, is_carried in self.state.unplanned(self.planned):
            if is_carried:
                carried.append(plan.model_copy(update={"record": plan.record.model_copy(update={"valid_until": None})}))
            else:
                replanning.cancel(plan.subject, plan.record, plan.visits)
        objectives = {name: each.problem.objective.name for name, each in request.all_classes.items()}
        totals = RosterTotals(
            subjects=len(self.planned) + failed,
            planned=len(self.planned),
            failed=failed,
            by_status=self.by_status,
            visits=self.load.total(),
            first_due=self.first_due,
            busiest_day=min(self.load, key=lambda day: (-self.load[day], day), default=None),
            most_in_a_day=max(self.load.values(), default=0),
            objective=self.sums.objective() if self.planned else next(iter(objectives.values())),
            metrics=self.sums.metrics,
            budget=decisions.budget,
            capacity=decisions.capacity and CapacityTotals(**dict(decisions.capacity), loss=self.sums.loss("loss")),
            changes=replanning.changes(self.sums.loss("stability_loss")),
            by_class=[
                ClassTotals(
                    name=name,
                    planned=each.planned,
                    visits=each.visits,
                    objective=each.objective() or objectives[name],
                    metrics=each.metrics,
                )
                for name, each in self.by_class.items()
                if request.classes
            ],
        )
        return RosterResult(
            plans=[],
            errors=errors,
            totals=totals,
            read=self.errors.source.read,
            warnings=[*self._problem_warnings(), *self._warnings(totals, carried, errors)],
            programme=request.programme,
            run=replanning.run,
            cancelled=replanning.cancelled,
            carried=carried,
        )

    def _problem_warnings(self) -> Iterator[str]:
        request = self.request
        yield from self.errors.source.warnings
        ratios = {entry.get("class"): entry["hazard_ratio"] for entry in request.entries if "hazard_ratio" in entry}
        for name, each in request.all_classes.items():
            for warning in problem_warnings(each.problem, ratios.get(name, 1.0)):
                yield warning if name is None else f'Class "{name}": {warning}'
        yield from request.calendar.warnings

    def _warnings(self, totals: RosterTotals, carried: list[KeptPlan], errors: list[RosterError]) -> Iterator[str]:
        request, names = self.request, Counter(self.request.entries[each].get("id") for each in sorted(self.planned))
        if totals.failed:
            yield f'{totals.failed} of the {totals.subjects} subjects could not be planned: see "errors".'
        if carried and any(error.subject is None and error.file is None for error in errors):
            yield 'A row with an error has no id, so the visits of absent subjects are not cancelled: see "carried".'
        elif carried:
            yield f'For {len(carried)} of them the visits of "previous" stand as they were: see "carried".'
        if repeated := [name for name, count in names.items() if name is not None and count > 1]:
            named = ", ".join(repeated[:_MAX_NAMED]) + (", …" if len(repeated) > _MAX_NAMED else "")
            yield f"Some ids are given more than once, and each time planned as another subject: {named}."
        if names[None] and (request.programme or request.previous):
            yield f'{names[None]} of the subjects have no id, and are known by "fhir_reference" or else by origin.'
        searches = (getattr(each.problem, "search", None) for each in request.all_classes.values())
        if request.budget is not None and any(getattr(search, "inspections", None) for search in searches):
            yield 'The budget sets the count of each subject, so "inspections" in the problem\'s search was not used.'
        if overbooked := self.state.decisions.overbooked_days:
            yield f"On {overbooked} of the days, the visits that cannot move, such as booked ones, exceed the capacity."
        if self.off_target:
            yield f'Within the capacity, {self.off_target} of the subjects miss their target: raise "capacity".'
        if self.unconverged:
            yield f"For {self.unconverged} of the subjects the search stopped at its limit: a better plan may exist."
