"""One small roster, and ways to save it."""

import io
import zipfile
from datetime import date

import openpyxl

from service.imports.headings import HeaderSearch
from service.imports.options import FileOptions
from service.imports.reader import find_header, read_table
from service.imports.sources import open_file
from service.imports.table import Column

COLUMNS = (
    Column("id", "text", required=True, aliases=("ASSETNUM", "EQUNR")),
    Column("origin", "date", required=True, aliases=("INSTALLDATE",)),
    Column("last_inspection", "date", aliases=("LASTCOMPDATE",)),
    Column("hazard_ratio", "number"),
)
CLEAN = "id,origin,last_inspection,hazard_ratio\n007,2020-03-25,2026-01-15,1.5\nKühler-2,2019-11-02,,0.75\n"
VALUES = [
    {"id": "007", "origin": date(2020, 3, 25), "last_inspection": date(2026, 1, 15), "hazard_ratio": 1.5},
    {"id": "Kühler-2", "origin": date(2019, 11, 2), "hazard_ratio": 0.75},
]


def read(content, columns=COLUMNS, /, **options):
    options = FileOptions(**options)
    file = open_file(content.encode() if isinstance(content, str) else content, options)
    search = HeaderSearch(columns, options.columns)
    return read_table(find_header(file, search), file, search, options, keywords=None)


def values(content, columns=COLUMNS, **options):
    table = read(content, columns, **options)
    assert table.errors == []
    return [row.values for row in table.rows]


def workbook(rows, formats=None, prepare=None):
    book = openpyxl.Workbook()
    sheet = book.active
    if prepare:
        prepare(book)
    for row in rows:
        sheet.append(row)
    for place, number_format in (formats or {}).items():
        sheet[place].number_format = number_format
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def repacked(data, part, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as before, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as after:
        for name in before.namelist():
            after.writestr(name, change(before.read(name)) if name == part else before.read(name))
    return saved.getvalue()
