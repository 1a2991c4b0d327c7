"""The decision for each grade."""

from collections import defaultdict

from schemas.models.condition import ConditionDecision, ConditionMetrics, ConditionPolicy, ConditionProblem
from service.web.reports import words
from service.web.reports.chart import Axis, Bars, Chart, Layer, Line, Role
from service.web.reports.document import MAX_ROWS, ReportTable, TableRow, truncation_note
from service.web.reports.models.base import ModelReport

_MAX_NAMED = 4  # kinds of repair, in one sentence


class ConditionReport(ModelReport[ConditionProblem, ConditionPolicy, ConditionMetrics]):
    title = "Inspection and repair by condition grade"

    def advice(self, policy: ConditionPolicy) -> str:
        decisions = policy.decisions
        shortest, longest = (pick(each.next_inspection for each in decisions) for pick in (min, max))
        when = f"after {shortest} to {longest} periods, depending on what is found"
        if shortest == longest:
            when = "every period" if longest == 1 else f"every {longest} periods"
        work: dict[int, set[int]] = defaultdict(set)
        for each in decisions:
            if each.restore_to != each.state:
                work[each.restore_to].add(each.state)
        is_randomized = any(each.probability < 1 or each.down_for is not None for each in decisions)
        if is_randomized or len(work) > _MAX_NAMED:
            return f"inspect {when}, and repair as the table of decisions says"
        repairs = [
            f"restore to grade {grade} at {self._grades(found)}" if grade else f"renew at {self._grades(found)}"
            for grade, found in sorted(work.items(), reverse=True)
        ]
        return f"inspect {when}; {words.joined(repairs) or 'make no repair'}"

    def _grades(self, found: set[int]) -> str:
        failed = self.request.failed
        if found == {failed}:
            return "failure"
        if found == set(range(min(found), failed + 1)):
            return f"grade {min(found)} or worse"
        if len(found) > 2 and found == set(range(min(found), max(found) + 1)):
            return f"grades {min(found)} to {max(found)}"
        return f"grade{'s' * (len(found) > 1)} {words.joined([str(grade) for grade in sorted(found)])}"

    def charts(self) -> list[Chart]:
        decisions, failed = self.answer.policy.decisions, self.request.failed
        usual = [each for each in decisions if each.down_for is None]
        likeliest = {each.state: each for each in sorted(usual, key=lambda each: each.probability)}

        def bars(label: str, role: Role, repairs: bool) -> Bars:
            chosen = [each for grade, each in likeliest.items() if (each.restore_to != grade) == repairs]
            grades, waits = [each.state for each in chosen], [each.next_inspection for each in chosen]
            return Bars(label, grades, waits, role, notes=[_action(each).replace("restore ", "") for each in chosen])

        layers: list[Layer] = [bars("Leave as it is", "main", False), bars("Repair or renew first", "other", True)]
        for alternative in (each for each in self.alternatives if each.name == "periodic"):
            wait = alternative.policy.decisions[0].next_inspection
            layers.append(Line(alternative.label, [-0.5, failed + 0.5], [wait, wait], "baseline"))
        caption = "Each bar is the wait until the next inspection, after finding that grade and acting on it."
        caption += " Where a grade has several decisions, the usual one is drawn." * (len(likeliest) < len(decisions))
        x = Axis(f"Grade found (0 is new, {failed} is failed)", "whole", -0.5, failed + 0.5)
        y = Axis("Periods until the next inspection", "whole", 0)
        return [Chart("The decision by grade", caption, x, y, layers)]

    def tables(self) -> list[ReportTable]:
        decisions = self.answer.policy.decisions
        is_randomized = any(each.probability < 1 for each in decisions)
        rows = [
            TableRow(
                self._found(each),
                [words.capitalized(_action(each)), words.counted(each.next_inspection, "period")]
                + [words.percent(each.probability)] * is_randomized,
            )
            for each in decisions[:MAX_ROWS]
        ]
        headings = ["Grade found", "Action", "Inspect again after"] + ["Chance of drawing this"] * is_randomized
        note = truncation_note(len(rows), len(decisions), "decisions")
        return [ReportTable("The decisions", headings, rows, note, is_prose=True)]

    def _found(self, decision: ConditionDecision) -> str:
        grade, down_for = decision.state, decision.down_for
        if down_for is not None:
            return f"{grade} (failed for {words.counted(down_for, 'period')})"
        return f"{grade}" + {0: " (new)", self.request.failed: " (failed)"}.get(grade, "")


def _action(decision: ConditionDecision) -> str:
    if decision.restore_to == decision.state:
        return "leave"
    return f"restore to {decision.restore_to}" if decision.restore_to else "renew"
