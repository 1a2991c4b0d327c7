"""What a report says, before it is laid out."""

from collections.abc import Sequence
from dataclasses import dataclass

from service.web.reports.chart import Chart

MAX_ROWS = 1_000
MAX_SUMMARY_ROWS = 100


@dataclass(frozen=True)
class TableRow:
    name: str
    cells: Sequence[str] = ()
    description: str = ""
    depth: int = 0
    """How far it is indented."""


@dataclass(frozen=True)
class ReportTable:
    title: str
    headings: Sequence[str]
    rows: Sequence[TableRow]
    note: str = ""
    is_prose: bool = False
    """Its cells hold words, not numbers to compare."""


@dataclass(frozen=True)
class Report:
    title: str
    answer: str
    """The opening sentence."""
    summary: str
    """What the answer achieves, and against what."""
    charts: Sequence[Chart]
    """The main one first."""
    tables: Sequence[ReportTable]
    method: str = ""
    inputs: Sequence[TableRow] = ()
    """Left empty, they are the request's fields."""
    warnings: Sequence[str] = ()
    """Left empty, they are the result's."""


def truncation_note(shown: int, total: int, what: str) -> str:
    """The note under a table that may have been cut short."""
    return f"The first {shown:,} of {total:,} {what}. The CSV and JSON results hold them all." if shown < total else ""
