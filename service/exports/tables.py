"""Any result as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from schemas.batches import BatchItemResult
from service.results.completed import CompletedJob


def _cell(value: object) -> object:
    """A spreadsheet takes text that starts with = + - or @ for a formula; an apostrophe keeps it text."""
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r") else value
    return orjson.dumps(value).decode() if isinstance(value, (bool, list, dict)) else value


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """A line of UTF-8 for each row."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in rows:
        writer.writerow(map(_cell, row))
        yield buffer.getvalue().encode()
        buffer.seek(0)
        buffer.truncate()


def _leaves(node: Any, path: str = "", open_lists: bool = False) -> Iterator[tuple[str, Any]]:
    """Each value under its dotted path."""
    if isinstance(node, dict) or (open_lists and isinstance(node, list)):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(child, f"{path}.{key}" if path else str(key), open_lists)
    else:
        yield path, node


def fields_csv(job: CompletedJob) -> Iterator[bytes]:
    """CSV lines with a row for each number or text in the result."""
    return csv_lines([("field", "value"), *_leaves(orjson.loads(job.stored), open_lists=True)])


def batch_csv(job: CompletedJob) -> Iterator[bytes]:
    """CSV lines with a row for each item, and a column for each field of any result. A list is one cell of JSON."""
    columns = list({path: None for item in job.rows(BatchItemResult) for path, _ in _leaves(item.result or {})})
    yield from csv_lines([["id", "status", "error", *columns]])
    yield from csv_lines(_batch_row(item, columns) for item in job.rows(BatchItemResult))


def _batch_row(item: BatchItemResult, columns: list[str]) -> list[object]:
    values = dict(_leaves(item.result or {}))
    return [item.id, item.status, item.error and item.error.detail, *map(values.get, columns)]
