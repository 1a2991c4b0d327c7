"""The ways in which a file's bytes can be read as lines of cells: by sheet, or by delimiter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from engine.core import Refusal
from service.imports.delimited import DELIMITERS, SPACES, DelimitedFile
from service.imports.options import FileOptions
from service.imports.table import MAX_BYTES, Line, Lines, TooLarge, quote, quote_list
from service.imports.words import normalize
from service.imports.workbook import Workbook

MAX_LINES_ABOVE = 100
MAX_SHEETS_SEARCHED = 50
SAMPLE_LINES = 200  # below the headings, from which a column's kind is judged

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old XLS workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a compressed file",
    b"<?xml": "an XML document",
}


@dataclass(frozen=True)
class LineSource:
    lines: Lines
    sheet: str | None = None
    delimiter: str | None = None

    @cached_property
    def top(self) -> list[Line]:
        """The lines in which to look for the headings, and a sample of those below."""
        return list(islice(self.lines, MAX_LINES_ABOVE + 1 + SAMPLE_LINES))

    def below(self, row: int) -> Iterator[Line]:
        """The lines below this row. They can be read only once."""
        return chain((line for line in self.top if line[0] > row), self.lines)


@dataclass(frozen=True)
class OpenedFile:
    choices: list[list[LineSource]]
    """In order of preference. Those in one list split the same text at different CSV delimiters."""
    warnings: list[str]
    has_more_sheets: bool = False


def open_file(data: bytes, options: FileOptions) -> OpenedFile:
    """The file's sheets, or its text split at each likely CSV delimiter. Raises `Refusal`."""
    if len(data) > MAX_BYTES:
        raise TooLarge(f"the file is over {MAX_BYTES // 10**6} MB: leave out columns that are not needed, or split it")
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise Refusal("/file", f"this is {what}: save it as CSV or as a plain XLSX workbook")
    if data.startswith(b"PK\x03\x04"):
        return _open_workbook(Workbook(data), options.sheet)
    file = DelimitedFile(data, options.encoding)
    stated = options.delimiter or file.declared_delimiter
    groups = [SPACES] if stated == " " else [(stated,)] if stated else [DELIMITERS, SPACES]
    return OpenedFile([[LineSource(file.lines(each), None, each) for each in group] for group in groups], file.warnings)


def _open_workbook(workbook: Workbook, wanted: str | None) -> OpenedFile:
    sheets = workbook.visible
    if wanted is not None:
        sheets = [name for name in workbook.sheets if name == wanted]
        sheets = sheets or [name for name in workbook.sheets if normalize(name) == normalize(wanted)]
        if not sheets:
            raise Refusal(
                "/sheet", f"there is no sheet {quote(wanted)}: write one of {quote_list(list(workbook.sheets))}"
            )
    choices = [[LineSource(workbook.lines(sheet), sheet)] for sheet in sheets[:MAX_SHEETS_SEARCHED]]
    return OpenedFile(choices, [], len(sheets) > MAX_SHEETS_SEARCHED)
