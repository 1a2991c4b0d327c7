"""Finds the id, date and finding in a file of events, and reads them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from engine.core import Refusal
from service.imports.headings import Header, HeaderSearch, Match
from service.imports.layouts import vocabulary as v
from service.imports.layouts.event_meanings import stated_meanings
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.columns import READ_WORDS, UNIT_COLUMN
from service.imports.options import FileOptions
from service.imports.reader import TypedColumns, find_header, read_columns
from service.imports.sources import open_file
from service.imports.table import BadCell, Cell, Column, TooLarge, Unreadable
from service.imports.texts import read_text
from service.imports.words import containing, only

_WORK = "event work order wo job inspection test visit procedure maintenance service"
_DONE = "done completed completion performed finished finish closed inspected tested"
_NOT_DONE = "next due planned scheduled sched target basic created raised entered birth installed installation"

_DATE = Column(
    "date",
    "date",
    required=True,
    aliases=(
        "ACTFINISH",
        "GETRI",
        only(_DONE, also=f"{v.DATE} {_WORK} actual time"),
        only(f"{v.DATE} datetime time", also=f"{_WORK} actual"),
        "Prüfdatum",
        containing(v.DATE),
    ),
    never=_NOT_DONE,
    takes_placeholders=True,
)
_READ_ON = replace(_DATE, aliases=(*_DATE.aliases, only(READ_WORDS, also=v.DATE)))
_FINDING = Column(
    "finding",
    "code",
    required=True,
    aliases=(
        only("finding findings befund", also=f"{_WORK} code"),
        only("result outcome ergebnis prufergebnis", also=f"{_WORK} code"),
        "as found",
        "pass/fail",
        only("event", also="type code"),
        only("code", also=_WORK),
        only("status", also=_WORK),
        only("type", also=_WORK),
    ),
    may_be_empty=True,
)


def read_event_table(
    data: bytes,
    options: FileOptions,
    is_subject: Callable[[str], bool],
    readings: Sequence[Column],
    codes: Codes,
    more: Sequence[Column] = (),
) -> TypedColumns:
    """The columns "id", "date" and "finding", and `more`. Raises `Refusal`.

    `is_subject` says whether an id is in `file`. A column of `readings` may stand beside "finding", or in its place.
    """

    def subjects_among(cells: Sequence[Cell]) -> int:
        return sum(is_subject(_text(cell)) for cell in cells)

    identity = Column(
        "id",
        "text",
        required=True,
        aliases=v.ID_OR_NAME_HEADINGS,
        detect=lambda cells: 2 * subjects_among(cells) > len(cells),
        names_row=True,
    )
    columns = [identity, _DATE, _FINDING]
    if readings:
        # If there are codes, a column that is not read may hold them, which is worth a warning.
        finding = replace(_FINDING, required=False, is_raw=True, is_extra=not stated_meanings(codes))
        columns[1:] = [_READ_ON, *(replace(each, either=True) for each in (finding, *readings))]
        columns += [UNIT_COLUMN] * any(each.name == "level" for each in readings)
    columns += more
    try:
        file = open_file(data, options)
        search = HeaderSearch(columns, options.columns)
        header = _with_best_id(find_header(file, search), subjects_among)
        return read_columns(header, file, search, options, is_log=True)
    except TooLarge as refusal:
        raise TooLarge(f"in the events file: {refusal.detail}") from None
    except Refusal as refusal:
        if refusal.pointer == "/file":
            raise Refusal("/events", refusal.detail) from None
        pointer = "/event_options/sheet" if refusal.pointer == "/sheet" else refusal.pointer
        detail = f'in the events file: {refusal.detail}. Options for that file alone go in "event_options"'
        raise Refusal(pointer, detail) from None


def _with_best_id(header: Header, subjects_among: Callable[[Sequence[Cell]], int]) -> Header:
    """Beside "Asset", a column "ID" numbers the work orders. So the cells decide, and then the fuller heading."""

    def merit(match: Match) -> tuple[int, bool]:
        return subjects_among(header.sample.cells_under(match.position)), header.cells[match.position].lower() != "id"

    return replace(header, matches={**header.matches, "id": [max(header.matches["id"], key=merit)]})


def _text(cell: Cell) -> str:
    try:
        return "" if isinstance(cell, Unreadable) else read_text(cell)
    except BadCell:
        return ""
