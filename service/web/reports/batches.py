"""The report of a batch: how many items were answered, and what the first of them say."""

from datetime import date
from typing import Any

from schemas.batches import BatchItemResult, BatchResult
from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary, item_notes
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Bars, Chart
from service.web.reports.document import MAX_SUMMARY_ROWS, Report, ReportTable, TableRow, truncation_note

_MAX_VALUES = 3  # of a policy, of the metrics or of a list, in an item's one line


def report(job: CompletedJob) -> Report:
    """The batch's report. It reads the items once, and keeps only the first answers and failures."""
    batch: BatchResult = job.result
    succeeded, failed = batch.succeeded, batch.failed
    answers: list[TableRow] = []
    failures: list[TableRow] = []
    warned = unconverged = 0
    item_warnings = WarningSummary("item")
    for number, item in enumerate(job.rows(BatchItemResult), 1):
        name, result = f"No. {number}" if item.id is None else str(item.id), item.result
        if result is not None:
            item_warnings.add(name, item_notes(item))
            warned += bool(result.get("warnings"))
            unconverged += not result.get("solver", result).get("converged", True)
            if len(answers) < MAX_SUMMARY_ROWS:
                answers.append(TableRow(name, [_in_brief(result)], " ".join(result.get("warnings", ()))))
        elif item.error and len(failures) < MAX_SUMMARY_ROWS:
            failures.append(TableRow(name, [item.error.detail]))
    total = succeeded + failed
    answer = f"{succeeded:,} of {words.counted(total, 'item')} {'was' if succeeded == 1 else 'were'} answered."
    summary = f"Correct the {words.counted(failed, 'item')} that failed, and send again." if failed else "None failed."
    counts = [succeeded - warned, warned, failed]
    bars = Bars("", range(3), counts, notes=[f"{count:,}" for count in counts])
    x, y = Axis("Outcome", names={0: "Answered", 1: "With a warning", 2: "Failed"}), Axis("Items", "whole", 0)
    chart = Chart("How the items fared", "Each item is solved by itself, so a bad one fails alone.", x, y, [bars])
    failures_note = truncation_note(len(failures), failed, "failures")
    answers_note = truncation_note(len(answers), succeeded, "answers")
    tables = [
        ReportTable("Items that failed", ["Item", "Cause"], failures, failures_note, is_prose=True),
        ReportTable("Answers", ["Item", "In brief"], answers, answers_note, is_prose=True),
    ]
    warnings = [f"The search stopped at its limit for {words.counted(unconverged, 'item')}."] * bool(unconverged)
    warnings += item_warnings.lines()
    given = [TableRow("Items", [f"{total:,}"], "For an item's own report with its inputs, send it by itself.")]
    return Report("A batch", answer, summary, [chart], tables, inputs=given, warnings=warnings)


def _in_brief(result: dict[str, Any]) -> str:
    """One line for the result of any route."""
    parts = [f"next due {words.day(date.fromisoformat(result['next_due']))}"] if result.get("next_due") else []
    for group, count in (("policy", _MAX_VALUES), ("distribution", None), ("metrics", _MAX_VALUES)):
        values = [(name, value) for name, value in (result.get(group) or {}).items() if value not in (None, [])]
        parts += [f"{name.replace('_', ' ')} {text}" for name, value in values[:count] if (text := _text(name, value))]
    return words.capitalized("; ".join(parts)) or "Answered: see the JSON result."


def _text(name: str, value: object) -> str:
    if isinstance(value, list):
        return "" if isinstance(value[0], dict) else words.abridged(value, words.number, _MAX_VALUES)
    return metrics.formatted(name, value) if isinstance(value, int | float) else value if isinstance(value, str) else ""
