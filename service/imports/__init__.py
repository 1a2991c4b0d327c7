"""Reads tables as people save them: the bytes of a CSV or XLSX file in, typed rows out.

    table = read_table(data, [Column("id", "text", required=True), Column("origin", "date")], FileOptions())

A fault in one row lands in `table.errors` and the other rows go on. A fault in the whole file raises `Refusal`, whose
pointer is `/file` or the option that settles it; `TooLarge` is the kind of refusal that a 413 answers.
"""

from service.imports.options import FileOptions
from service.imports.reader import read_table
from service.imports.table import Column, Row, RowError, Table, TooLarge

__all__ = ["Column", "FileOptions", "Row", "RowError", "Table", "TooLarge", "read_table"]
