"""What happened to each subject and when, from a file with a row for each event."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from engine.core import Refusal
from schemas.planning.rosters.requests import usable_id
from service.imports.layouts.event_meanings import FAILED, IGNORED, INSPECTION, MEANINGS, READ, Outcome, stated_meanings
from service.imports.layouts.event_options import EventOptions
from service.imports.layouts.event_table import read_event_table
from service.imports.layouts.events import MAX_CODES, Codes, code_of
from service.imports.layouts.findings.events import EventFindings
from service.imports.layouts.findings.readings import EventReadings
from service.imports.layouts.layout import EventReport
from service.imports.reader import TypedColumns
from service.imports.table import MAX_ROWS, Column, ImportedTable, RowError, Unreadable, quote, quote_list, row_list

MAX_FURTHER_ERRORS = 1_000  # listed beside each subject's first

_NO_FINDING = 'this cell is empty: fill it in, or list "" under "ignored" in "codes"'
_SEVERAL_ORIGINS = "the other file gives this id several origins: keep the first, and send each renewal as an event"

_FUTURE = 'Events after "as_of" were left out: {rows}. If they have happened, correct their dates or "as_of".'
_AFTER_END = "Events after their subject had ended were left out: {rows}."
_EARLY = "Events before their subject's origin belong to an earlier life, and count for no age: {rows}."
_REPEATED = "Events that repeat an id, a date and a meaning were counted once: {rows}."
_COUNTED = "Failures that repeat an id and a date were each counted: {rows}. If they are copies, remove them."
_RESPELT = "Ids were matched in spite of their case, spaces or leading zeros: {rows}."


@dataclass(frozen=True)
class EventLog:
    days: dict[str, dict[date, int]]
    """By subject's id and day, the bits of what happened. The days are in no order, and some may precede the origin."""
    readings: EventReadings
    """The grades or levels of the days that have the bit `READ`."""
    with_bad_rows: set[str]
    report: EventReport
    repeats: dict[str, Counter[date]]
    """If failures are counted: by id and day, those beyond the first."""
    tests: dict[str, dict[date, set[str]]]
    """By id and day, what the column of tests says of each inspection, if there is one."""


def read_event_log(
    data: bytes,
    options: EventOptions,
    subjects: ImportedTable,
    as_of: date | None,
    others: Iterable[str] = (),
    findings: EventFindings | None = None,
    counts_failures: bool = False,
    test_column: Column | None = None,
) -> EventLog:
    """The events of the table's subjects up to `as_of`. Those of the ids in `others` are left out. Raises `Refusal`."""
    spans = _spans(subjects)
    find = _id_finder({*spans, *others})
    own, codes = options.event_options, options.codes or Codes()
    more = [test_column] if test_column else []
    typed = read_event_table(
        data, own, lambda text: find(text) is not None, findings.columns if findings else (), codes, more
    )
    test_in = dict(zip(typed.numbers, typed.values.get("test", ()), strict=False))
    tests: dict[str, dict[date, set[str]]] = defaultdict(lambda: defaultdict(set))
    outcomes = findings.outcomes(typed, codes, own.decimal, find) if findings else _coded(typed, codes)
    readings = EventReadings()
    days: dict[str, dict[date, int]] = defaultdict(dict)
    remarks: dict[str, list[int]] = defaultdict(list)
    errors, unknown = _Errors(), dict[str, None]()
    strays: list[int] = []
    repeats: dict[str, Counter[date]] = defaultdict(Counter)
    for row, text, day, outcome, error in _rows(typed, outcomes):
        if (name := find(text) if text else None) is None:
            if error and not (text and error.column):  # it may be any subject's
                errors.add(error, None)
            else:
                strays.append(row)
                if len(unknown) <= MAX_CODES:
                    unknown[text] = None
        elif name not in spans:
            continue
        elif (span := spans[name]) is None or error:
            errors.add(error or RowError(row, "id", _SEVERAL_ORIGINS), name)
        elif as_of and day > as_of:
            remarks[_FUTURE].append(row)
        elif day > span[1]:
            remarks[_AFTER_END].append(row)
        else:
            known = days[name].get(day, 0)
            days[name][day] = known | outcome.meaning
            if outcome.value is not None:
                readings.add(name, day, outcome.value, outcome.unit, row)
            is_repeat = known & outcome.meaning and not outcome.meaning & READ  # which may have another value
            if outcome.meaning & INSPECTION and isinstance(test := test_in.get(row), str):
                is_repeat = is_repeat and test in tests[name][day]
                tests[name][day].add(test)
            if is_repeat and counts_failures and outcome.meaning == FAILED:
                repeats[name][day] += 1
                remarks[_COUNTED].append(row)
            elif remark := _REPEATED if is_repeat else _EARLY if day < span[0] else _RESPELT * (name != text):
                remarks[remark].append(row)
    warnings = typed.table.warnings
    warnings += [remark.format(rows=row_list(rows)) for remark, rows in remarks.items()]
    if strays:
        warnings.append(f"Events of unknown ids were left out: {quote_list(list(unknown))}, in {row_list(strays)}.")
    if not days:
        warnings.append(f"No event was used. Check that {quote(typed.table.headings['id'])} holds the subjects' ids.")
    warnings += errors.warnings()
    report = EventReport(typed.table, len(typed.numbers), errors.listed)
    return EventLog(dict(days), readings, errors.subjects, report, repeats, tests)


def _spans(subjects: ImportedTable) -> dict[str, tuple[date, date] | None]:
    """By id, the first and the last day on which it can have an event. None for an id with several origins."""
    spans: dict[str, tuple[date, date] | None] = {}
    bad = {error.row for error in subjects.errors}
    for number, values in subjects.all_rows:
        if (name := values.get("id")) is None:
            continue
        origin, ended = values.get("origin", date.min), values.get("ended")
        span = spans.setdefault(name, (origin, date.max))
        if span is not None and number not in bad:
            is_other = span[0] not in (origin, date.min)
            spans[name] = None if is_other else (origin, ended if isinstance(ended, date) else span[1])
    return spans


def _id_finder(ids: set[str]) -> Callable[[str], str | None]:
    """A function to the id that a text stands for. Two exports may pad or capitalise an id differently."""

    def loosely(text: str) -> str:
        return "".join(text.casefold().split()).lstrip("0")

    by_key: dict[str, str | None] = {}
    for name in ids:
        key = loosely(name)
        by_key[key] = None if key in by_key else name
    respelt = lru_cache(MAX_ROWS)(lambda text: by_key.get(loosely(text)) if text else None)
    return lambda text: text if text in ids else respelt(text)


def _coded(typed: TypedColumns, codes: Codes) -> Iterator[Outcome]:
    """What each row means, if every finding must have a code."""
    stated, findings = stated_meanings(codes), dict.fromkeys(typed.values["finding"])
    spelt = {each: code_of(each) for each in findings if isinstance(each, str)}
    seen = {code: text for text, code in reversed(spelt.items())}
    if unknown := sorted(text for code, text in seen.items() if code not in stated):
        raise Refusal(
            "/codes",
            f"there is no code for {quote_list(unknown, MAX_CODES)}, among the findings under "
            f"{quote(typed.table.headings['finding'])} ({quote_list(sorted(seen.values()), MAX_CODES)}): list each "
            f'under one of {", ".join(MEANINGS)}, as "codes": {{"passed": ["OK"], "found_failed": ["FAIL"]}}',
        )
    typed.table.conventions += [f"{seen[code][:40]} means {stated[code]}" for code in sorted(seen)[:20]]
    outcomes: dict[object, Outcome] = {text: Outcome(MEANINGS[stated[code]]) for text, code in spelt.items()}
    outcomes |= {each: Outcome(IGNORED, cause=each.cause) for each in findings if isinstance(each, Unreadable)}
    outcomes[None] = Outcome(MEANINGS[stated[""]]) if "" in stated else Outcome(IGNORED, cause=_NO_FINDING)
    return map(outcomes.__getitem__, typed.values["finding"])


def _rows(
    typed: TypedColumns, outcomes: Iterable[Outcome]
) -> Iterator[tuple[int, str, date, Outcome, RowError | None]]:
    """The number, id, day, outcome and error of each row that is not ignored. A cancelled order may lack a date."""
    unsplit = {error.row: error for error in typed.table.errors}
    for row, name, day, outcome in zip(typed.numbers, typed.values["id"], typed.values["date"], outcomes, strict=True):
        if outcome.meaning and isinstance(name, str) and isinstance(day, date) and row not in unsplit:
            yield row, name, day, outcome, None
        elif outcome.meaning or outcome.cause or row in unsplit:
            cells = ("id", name), (outcome.column, outcome.cause and Unreadable(outcome.cause)), ("date", day)
            faults = (RowError(row, column, cell.cause) for column, cell in cells if isinstance(cell, Unreadable))
            yield row, name if isinstance(name, str) else "", date.min, outcome, unsplit.get(row) or next(faults)


class _Errors:
    """Every subject's first bad row, and a limited number of others."""

    def __init__(self) -> None:
        self.listed: list[tuple[RowError, str | None]] = []
        self.subjects: set[str] = set()
        self._further = 0
        self._unowned: list[int] = []

    def add(self, error: RowError, name: str | None) -> None:
        is_first = name is not None and name not in self.subjects
        self._further += not is_first
        if is_first or self._further <= MAX_FURTHER_ERRORS:
            self.listed.append((error, name and usable_id(name)))
        if name is None:
            self._unowned.append(error.row)
        else:
            self.subjects.add(name)

    def warnings(self) -> Iterator[str]:
        if self._unowned:
            yield f"Some bad rows name no subject, so a plan may lack an event: {row_list(self._unowned)}."
        if self._further > MAX_FURTHER_ERRORS:
            yield f'{self._further - MAX_FURTHER_ERRORS:,} more rows are bad than "errors" lists.'
