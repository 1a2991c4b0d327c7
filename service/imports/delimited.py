"""The lines of a CSV file, whatever its character set and delimiter."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from typing import cast

from engine.core import Refusal
from service.imports.table import MAX_COLUMNS, MAX_LINES, MAX_ROW_CHARACTERS, Cell, Lines, TooLarge, Unreadable

DELIMITERS = (",", ";", "\t", "|")
SPACES = (" ", "  ")  # a run of one or more, or of two or more where headings have spaces in them
MAX_LINES_IN_A_ROW = 200
MAX_BROKEN_QUOTES = 1_000

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_DECLARATION = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(?:[\r\n]|$)', re.IGNORECASE)
_SAMPLE_BYTES = 2_000_000
_ASCII = re.compile(rb"[\x00-\x7f]+")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_BROKEN_QUOTE = Unreadable(
    f"a quotation mark is not closed within {MAX_LINES_IN_A_ROW} lines: "
    'close it, and write one that is part of a cell twice ("")'
)


class DelimitedFile:
    """Holds the bytes and decodes them as it goes, since text can take four times the memory."""

    def __init__(self, data: bytes, encoding: str | None) -> None:
        self._data = data.rstrip(b"\x1a") if data.endswith((b"\n\x1a", b"\r\x1a")) else data  # DOS's end of file
        self._encoding = _encoding(self._data, encoding)
        is_doubtful = not encoding and self._encoding == "cp1252" and _OTHER_SCRIPT.search(data)
        self.warnings = (
            ['The file was read as cp1252. If its text looks garbled, set "encoding".'] if is_doubtful else []
        )

    def _text(self) -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(self._data), self._encoding, newline="")
        for count, line in enumerate(iter(lambda: stream.readline(MAX_ROW_CHARACTERS + 1), ""), 1):
            if count > MAX_LINES:
                raise TooLarge(f"the file has over {MAX_LINES:,} lines: split it")
            if len(line) > MAX_ROW_CHARACTERS:
                raise TooLarge(f"line {count} has over {MAX_ROW_CHARACTERS:,} characters: leave out long columns")
            yield line.lstrip("\ufeff")  # files joined end to end have a mark at each join

    @property
    def declared_delimiter(self) -> str | None:
        """The delimiter in Excel's `sep=;` line, if the file has one."""
        declaration = _DECLARATION.match(next(self._text(), ""))
        return declaration[1] if declaration else None

    def lines(self, delimiter: str) -> Lines:
        """The numbered rows. An unclosed quotation makes one bad row, and reading resumes on the next line."""
        text = self._text()
        if delimiter in SPACES:
            gaps = re.compile(rf'("[^"]*")|(?:\t|{delimiter})\s*')
            text, delimiter = (gaps.sub(lambda found: found[1] or "\t", line.strip()) + "\n" for line in text), "\t"
        taken: list[str] = []
        returned: deque[str] = deque()

        def feed() -> Iterator[str]:
            while (line := returned.popleft() if returned else next(text, None)) is not None:
                taken.append(line)
                if len(taken) > 1 and (len(taken) > MAX_LINES_IN_A_ROW or sum(map(len, taken)) > MAX_ROW_CHARACTERS):
                    raise csv.Error
                yield line

        number = broken = 0
        while broken <= MAX_BROKEN_QUOTES:
            try:
                for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
                    number += 1
                    taken.clear()
                    yield number, _within_width(cells)
            except csv.Error:
                number += 1
                first, *rest = taken
                taken.clear()
                returned.extendleft(reversed(rest))
                broken += bool(rest)  # only lines that are read twice cost time
                yield number, _parse_leniently(first, delimiter)
            else:
                return
        raise Refusal("/file", f"over {MAX_BROKEN_QUOTES:,} rows have misplaced quotation marks: export the file again")


def _within_width(cells: list[str]) -> list[Cell] | Unreadable:
    if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
        return Unreadable(f"this row has over {MAX_COLUMNS:,} columns: leave out those that are not needed")
    return cast(list[Cell], cells[:MAX_COLUMNS])


def _parse_leniently(line: str, delimiter: str) -> list[Cell] | Unreadable:
    """The cells of one line. Text after a closing quotation mark is accepted; an unclosed one is not."""
    cells = next(csv.reader([line.rstrip("\r\n") + "\n"], delimiter=delimiter, skipinitialspace=True), [""])
    return _BROKEN_QUOTE if cells[-1].endswith("\n") else _within_width(cells)


def _encoding(data: bytes, stated: str | None) -> str:
    """The byte-order mark's, else as stated, else UTF-16, UTF-8 or cp1252. Statistical guessers misread short files."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    wide = "utf-16-le" if odd >= even else "utf-16-be"
    if marked or stated:
        candidates = [marked or (wide if stated == "utf-16" else str(stated))]
    else:
        candidates = [wide] if 8 * max(even, odd) > len(data[:400]) else ["utf-8", "cp1252"]
        if "cp1252" in candidates and _is_mostly_utf8(data):
            candidates.pop()
    for name in candidates:
        if _decodes(data, name):
            return name
    raise Refusal(
        "/encoding",
        f"the file is not text in {' or '.join(candidates)}: save it as CSV in UTF-8 or as XLSX, "
        'or name its character set, as "encoding": "cp1250"',
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether it is UTF-8 but for stray bytes. Read as cp1252, all its accents would be garbled."""
    text = _ASCII.sub(b" ", data[:_SAMPLE_BYTES]).decode(errors="replace").replace(" ", "")
    return len(text) > 2 * text.count("\ufffd")


def _decodes(data: bytes, encoding: str) -> bool:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    try:
        return all("\0" not in piece for piece in iter(lambda: stream.read(1 << 20), ""))
    except UnicodeError:
        return False
