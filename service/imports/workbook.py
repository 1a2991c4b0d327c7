"""The lines of an XLSX workbook.

Its XML is streamed and no tree is built, so memory follows the cells that are kept, not what the file claims to hold.
"""

import io
import math
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Literal
from xml.parsers.expat import ExpatError

from defusedxml.ElementTree import DefusedXMLParser
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string

from engine.core import Refusal
from service.imports.table import (
    MAX_CELL_CHARACTERS,
    MAX_COLUMNS,
    MAX_LINES,
    MAX_UNPACKED_BYTES,
    Cell,
    Line,
    Lines,
    NumericCell,
    TooLarge,
    Unreadable,
    quote,
)

MAX_PARTS = 10_000
MAX_ELEMENTS = 8_000_000
MAX_TEXTS = 1_500_000
MAX_DECLARATIONS = 100_000  # of sheets, styles and links
MAX_DEPTH = 64
MAX_TAG_BYTES = 1 << 20

_CHUNK = 1 << 16
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ExpatError,
    LookupError,
    ValueError,
    EOFError,
    RuntimeError,
    OSError,
    OverflowError,
)
_DAMAGED = "this is not a readable XLSX workbook: save it again as XLSX, without a password, or as CSV"
_LOCAL_DATE_FORMATS = frozenset([*range(27, 37), *range(50, 59)])  # built in, but spelt by the reader's locale
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")

Attributes = dict[str, str]


class Workbook:
    def __init__(self, data: bytes) -> None:
        self._elements = 0
        if data.count(b"PK\x01\x02") > MAX_PARTS:
            raise TooLarge(f"the workbook has over {MAX_PARTS:,} parts: save the one sheet by itself")
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            # zipfile unpacks no more than an entry declares, so the declared sizes can be trusted.
            if sum(entry.file_size for entry in self._archive.infolist()) > MAX_UNPACKED_BYTES:
                raise TooLarge(f"the workbook unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB: save the sheet as CSV")
            self._open()
        except _DAMAGE as error:
            raise Refusal("/file", _DAMAGED) from error

    def _open(self) -> None:
        main = dict(self._links("").values())["officeDocument"]
        links = self._links(main)
        parts = dict(links.values())
        self.sheets: dict[str, str] = {}
        self.visible: list[str] = []
        system: Literal[1900, 1904] = 1900
        for tag, attributes in self._declarations(main, "workbookPr", "sheet"):
            if tag == "workbookPr":
                system = 1904 if attributes.get("date1904") in ("1", "true") else system
                continue
            kind, path = links[{key.rpartition("}")[2]: value for key, value in attributes.items()}["id"]]
            if kind == "worksheet":
                self.sheets[attributes["name"]] = path
                if attributes.get("state", "visible") == "visible":
                    self.visible.append(attributes["name"])
        formats = self._formats(parts["styles"]) if "styles" in parts else []
        dated = {code: is_date_format(code) for code in set(formats)}
        self._styles = {str(index): (code, system if dated[code] else None) for index, code in enumerate(formats)}
        self._texts: list[str] = []
        if "sharedStrings" in parts:
            reader = _CellReader([], {})
            for _ in self._parse(parts["sharedStrings"], reader.start, reader.end, reader.characters):
                if len(reader.texts) > MAX_TEXTS:
                    raise TooLarge(f"the workbook has over {MAX_TEXTS:,} different texts: save the sheet as CSV")
            self._texts = reader.texts

    def lines(self, sheet: str) -> Lines:
        """The numbered rows of a sheet that have cells. Raises `Refusal` if its XML is damaged."""
        reader = _CellReader(self._texts, self._styles)
        try:
            for _ in self._parse(self.sheets[sheet], reader.start, reader.end, reader.characters):
                yield from reader.lines
                reader.lines.clear()
        except _DAMAGE as error:
            raise Refusal("/file", _DAMAGED) from error

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and path of each part that `part` refers to, by the id it uses."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                link["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for _, link in self._declarations(posixpath.join(folder, "_rels", name + ".rels"), "Relationship")
        }

    def _formats(self, part: str) -> list[str]:
        """The number format of each cell style."""
        codes = {**BUILTIN_FORMATS, **dict.fromkeys(_LOCAL_DATE_FORMATS, "yyyy-mm-dd")}
        formats: list[str] = []
        section = ""
        for tag, attributes in self._declarations(part, "numFmts", "cellStyleXfs", "cellXfs", "dxfs", "numFmt", "xf"):
            if tag == "numFmt" and section == "numFmts":
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:255]
            elif tag == "xf" and section == "cellXfs":
                formats.append(codes.get(int(attributes.get("numFmtId", 0)), "General"))
            elif tag not in ("numFmt", "xf"):
                section = tag
        return formats

    def _declarations(self, part: str, *tags: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []

        def start(tag: str, attributes: Attributes) -> None:
            if tag in tags:
                found.append((tag, dict(list(attributes.items())[:20])))

        for _ in self._parse(part, start, lambda tag: None, None):
            if len(found) > MAX_DECLARATIONS:
                raise TooLarge(f"the workbook has over {MAX_DECLARATIONS:,} styles or sheets: save the sheet as CSV")
        return found

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None],
        characters: Callable[[str], None] | None,
    ) -> Iterator[None]:
        """Calls the handlers, with tags without their namespace, and pauses after each chunk."""
        open_tags: list[str] = []
        names: dict[str, str] = {}

        def opened(name: str, attributes: Attributes) -> None:
            self._elements += 1
            tag = names.get(name) or names.setdefault(name, name.rpartition("}")[2])
            open_tags.append(tag)
            start(tag, attributes)

        parser = DefusedXMLParser(forbid_dtd=True).parser
        parser.ordered_attributes = False
        parser.DefaultHandlerExpand = parser.CommentHandler = parser.ProcessingInstructionHandler = None
        parser.StartElementHandler, parser.CharacterDataHandler = opened, characters
        parser.EndElementHandler = lambda name: end(open_tags.pop())
        entry = self._archive.getinfo(part)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("other methods unpack without a bound")
        with self._archive.open(entry) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk, False)
                pending = stream.tell() - parser.CurrentByteIndex
                if len(open_tags) > MAX_DEPTH or pending > MAX_TAG_BYTES or len(parser.intern) > MAX_PARTS:
                    raise ValueError("no spreadsheet writes such XML")
                if self._elements > MAX_ELEMENTS:
                    raise TooLarge("the workbook has too many cells: leave out columns, or save the sheet as CSV")
                yield
        parser.Parse(b"", True)
        yield


class _CellReader:
    """Gathers the rows of a sheet in `lines`, or the entries of the table of shared texts in `texts`."""

    def __init__(self, shared: list[str], styles: dict[str, tuple[str, Literal[1900, 1904] | None]]) -> None:
        self.lines: list[Line] = []
        self.texts: list[str] = []
        self._shared, self._styles = shared, styles
        self._row = self._column = 0
        self._cells: list[Cell] = []
        self._attributes: Attributes = {}
        self._text = ""
        self._in_text = self._phonetic = self._formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c" or tag == "si":
            self._attributes, self._text, self._formula = attributes, "", False
        elif tag == "v" or tag == "t":
            self._in_text = not self._phonetic
        elif tag == "row":
            self._row, self._column, self._cells = int(attributes.get("r", self._row + 1)), 0, []
            if not 0 < self._row <= MAX_LINES:
                raise ValueError("no such row")
        elif tag == "f":
            self._formula = True
        elif tag == "rPh":
            self._phonetic = True

    def characters(self, text: str) -> None:
        if self._in_text and len(self._text) <= MAX_CELL_CHARACTERS:
            self._text = (self._text + text)[: MAX_CELL_CHARACTERS + 1]

    def end(self, tag: str) -> None:
        self._in_text = False
        if tag == "c":
            position = self._attributes.get("r")
            self._column = column_index_from_string(position.rstrip("0123456789")) if position else self._column + 1
            if (self._text or self._formula) and len(self._cells) < self._column <= MAX_COLUMNS:
                self._cells += [""] * (self._column - 1 - len(self._cells))
                self._cells.append(self._cell())
        elif tag == "row" and self._cells:
            self.lines.append((self._row, self._cells))
            self._cells = []
        elif tag == "si":
            self.texts.append(self._unescaped())
        elif tag == "rPh":
            self._phonetic = False

    def _unescaped(self) -> str:
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), self._text) if "_x" in self._text else self._text

    def _cell(self) -> Cell:
        kind, text = self._attributes.get("t", "n"), self._text
        if not text and kind != "str":
            return Unreadable("this formula was saved without its value: open the workbook and save it again")
        if kind == "s":
            return self._shared[int(text)]
        if kind == "e":
            return Unreadable(f"this cell shows the error {quote(text)}: correct its formula")
        if kind == "b":
            return "TRUE" if text == "1" else "FALSE"
        if kind != "n":
            return self._unescaped()
        value = float(text)
        style = self._styles.get(self._attributes.get("s", "0"), ("General", None))
        return NumericCell(value, *style) if math.isfinite(value) else text
