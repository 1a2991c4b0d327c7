"""How an uploaded file was read, as a table of a report."""

from schemas.files import FileReading
from service.web.reports import words
from service.web.reports.document import MAX_SUMMARY_ROWS, ReportTable, TableRow, truncation_note


def table(read: FileReading | None) -> ReportTable:
    """The table, which has no rows for a request in JSON."""
    title, headings = "How the file was read", ["What", "As"]
    if read is None:
        return ReportTable(title, headings, [])
    sheet = f" of the sheet “{read.sheet}”" if read.sheet else ""
    skipped = read.skipped[:MAX_SUMMARY_ROWS]
    rows = [
        TableRow("Rows", [f"{read.rows:,}, below the headings in row {read.header_row}{sheet}"]),
        *(TableRow(words.label(name), [f"the column “{heading}”"]) for name, heading in read.columns.items()),
        *([TableRow("Columns not read", ["; ".join(read.unread)])] if read.unread else []),
        *([TableRow("Conventions", ["; ".join(read.conventions)])] if read.conventions else []),
        *(TableRow(f"Row {each.row:,}", [f"skipped, as {each.cause}"]) for each in skipped),
    ]
    return ReportTable(title, headings, rows, truncation_note(len(skipped), len(read.skipped), "skipped rows"), True)
