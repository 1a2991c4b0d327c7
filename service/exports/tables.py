"""Any result as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain

import orjson

from schemas.batches import BatchItemResult
from service.results.completed import CompletedJob
from service.results.stored import leaves


def _cell(value: object) -> object:
    """A spreadsheet takes text that starts with = + - or @ for a formula; an apostrophe keeps it text."""
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r") else value
    return orjson.dumps(value).decode() if isinstance(value, (bool, list, dict)) else value


def csv_lines(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """A line of UTF-8 for the headings, and one for each row."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in chain([columns], rows):
        writer.writerow(map(_cell, row))
        yield buffer.getvalue().encode()
        buffer.seek(0)
        buffer.truncate()


def fields_csv(job: CompletedJob) -> Iterator[bytes]:
    """CSV lines with a row for each number or text in the result."""
    return csv_lines(("field", "value"), leaves(orjson.loads(job.stored), open_lists=True))


def batch_csv(job: CompletedJob) -> Iterator[bytes]:
    """CSV lines with a row for each item, and a column for each field of any result. A list is one cell of JSON."""
    columns = list({path: None for item in job.rows(BatchItemResult) for path, _ in leaves(item.result or {})})

    def row(item: BatchItemResult) -> list[object]:
        values = dict(leaves(item.result or {}))
        return [item.id, item.status, item.error and item.error.detail, *map(values.get, columns)]

    yield from csv_lines(["id", "status", "error", *columns], map(row, job.rows(BatchItemResult)))
