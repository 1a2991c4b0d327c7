"""How an uploaded file was read, as a table of a report."""

from collections.abc import Mapping
from typing import Any

from service.web.reports import words
from service.web.reports.document import MAX_SUMMARY_ROWS, Entry, Table, first_of


def table(result: Mapping[str, Any]) -> Table:
    """Empty for a request in JSON."""
    title, headings = "How the file was read", ["What", "As"]
    if not (read := result.get("read")):
        return Table(title, headings, [])
    sheet = f" of the sheet “{read['sheet']}”" if read["sheet"] else ""
    skipped = read["skipped"][:MAX_SUMMARY_ROWS]
    entries = [
        Entry("Rows", [f"{read['rows']:,}, below the headings in row {read['header_row']}{sheet}"]),
        *(Entry(words.label(name), [f"the column “{heading}”"]) for name, heading in read["columns"].items()),
        *([Entry("Columns not read", ["; ".join(read["unread"])])] if read["unread"] else []),
        *([Entry("Conventions", ["; ".join(read["conventions"])])] if read["conventions"] else []),
        *(Entry(f"Row {each['row']:,}", [f"skipped, as {each['cause']}"]) for each in skipped),
    ]
    return Table(title, headings, entries, first_of(len(skipped), len(read["skipped"]), "skipped rows"), True)
