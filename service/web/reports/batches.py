"""The report of a batch: how its items fared."""

from typing import Any

from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary, notes_of
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Bars, Chart
from service.web.reports.document import MAX_SUMMARY_ROWS, Entry, Report, Table, first_of

_MAX_METRICS = 3


def report(finished: CompletedJob) -> Report:
    """Reads the items once, and keeps only the first of each kind."""
    succeeded, failed = finished.result["succeeded"], finished.result["failed"]
    answers: list[Entry] = []
    faults: list[Entry] = []
    warned = unproven = 0
    summary = WarningSummary("item")
    for index, item in enumerate(finished.rows()):
        name, result = f"No. {index + 1}" if item["id"] is None else str(item["id"]), item["result"]
        if result is not None:
            summary.add(name, notes_of(result))
            warned += bool(result.get("warnings"))
            unproven += not result.get("solver", result).get("converged", True)
        if result is None and len(faults) < MAX_SUMMARY_ROWS:
            faults.append(Entry(name, [item["error"]["detail"]]))
        elif result is not None and len(answers) < MAX_SUMMARY_ROWS:
            answers.append(Entry(name, [_in_brief(result)], " ".join(result.get("warnings", ()))))
    total = succeeded + failed
    answer = f"{succeeded:,} of {words.counted(total, 'item')} {'was' if succeeded == 1 else 'were'} answered."
    worth = f"Mend the {words.counted(failed, 'item')} that failed, and send again." if failed else "None failed."
    counts = [succeeded - warned, warned, failed]
    chart = Chart(
        "How the items fared",
        "Each item is solved by itself, so a bad one fails alone.",
        Axis("Outcome", names={0: "Answered", 1: "With a warning", 2: "Failed"}),
        Axis("Items", "whole", 0),
        [Bars("", range(3), counts, notes=[f"{count:,}" for count in counts])],
    )
    tables = [
        Table("Items that failed", ["Item", "Cause"], faults, first_of(len(faults), failed, "failures"), True),
        Table("Answers", ["Item", "In brief"], answers, first_of(len(answers), succeeded, "answers"), True),
    ]
    warnings = [f"The search stopped at its limit for {words.counted(unproven, 'item')}."] * bool(unproven)
    warnings += summary.lines()
    given = [Entry("Items", [f"{total:,}"], "For an item's own report with its inputs, send it by itself.")]
    return Report("A batch", answer, worth, [chart], tables, given, warnings)


def _in_brief(result: dict[str, Any]) -> str:
    parts = [f"next due {words.day(result['next_due'])}"] if result.get("next_due") else []
    for group, most in (("policy", _MAX_METRICS), ("distribution", None), ("metrics", _MAX_METRICS)):
        values = [(name, value) for name, value in (result.get(group) or {}).items() if value not in (None, [])]
        parts += [f"{name.replace('_', ' ')} {text}" for name, value in values[:most] if (text := _text(name, value))]
    return words.capital("; ".join(parts)) or "Answered: see the JSON result."


def _text(name: str, value: object) -> str:
    if isinstance(value, list):
        return "" if isinstance(value[0], dict) else words.some([words.number(each) for each in value], 3)
    return metrics.shown(name, value) if isinstance(value, int | float) else value if isinstance(value, str) else ""
