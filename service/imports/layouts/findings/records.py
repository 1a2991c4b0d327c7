"""Gives each subject of a roster its findings, from its own rows and from its events."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

from engine.core import MAX_INSPECTIONS, Refusal
from schemas.planning.rosters.requests import usable_id
from service.imports.dates import day_text
from service.imports.layouts.event_log import EventLog
from service.imports.layouts.event_meanings import IGNORED, RENEWAL, Outcome
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.cells import FindingCells
from service.imports.layouts.findings.columns import NAMES, UNIT, may_hold_findings
from service.imports.layouts.findings.readings import Reading, distinct, finding_entries, sharing_a_day
from service.imports.layouts.findings.scales import Scale, Scales
from service.imports.layouts.findings.units import LevelUnit, LevelUnits, WrongUnit
from service.imports.layouts.layout import Entry, PartialBody
from service.imports.layouts.programme_columns import is_graded
from service.imports.layouts.statuses import KEYWORDS
from service.imports.reader import placeholder_warnings
from service.imports.table import DataRow, ImportedTable, KeywordMatch, quote, row_list

_UNDATED = "this finding has no date: give that of its inspection"
_RENEWAL = 'this is listed as a renewal: give its date as the origin, or send it in a file of "events"'
_REPEATED = "Findings that repeat an id, a date and a value were counted once: {rows}."
_SAME_DAY = (
    "Different findings of one day were taken as readings of one thing: {rows}. If an unread column tells measuring "
    "points or sides apart, give each its own id."
)
_AT_RENEWAL = (
    "Findings on the day of a renewal may be of the old unit or the new, and were left out: {rows}. Date one of the "
    "new unit a day later."
)


class RosterFindings:
    def __init__(
        self, table: ImportedTable, plan: PartialBody, codes: Codes, level_unit: LevelUnit, decimal: str | None
    ) -> None:
        """Raises `Refusal`."""
        self._table, self._plan, self._codes, self._decimal = table, plan, codes, decimal
        scales = Scales(plan, codes)
        self.scales = _scales_by_id(table, scales)
        """None for a subject whose class is unknown."""
        scales.check_codes()
        self.units = LevelUnits(level_unit, scales.measured_classes)
        self._bad_rows = {error.row for error in table.errors}
        self._own: dict[int, Reading] = {}  # by row
        self._rows: dict[str, array[int]] = {}
        self._event_rows: dict[str, array[int]] = {}
        self._remarks: dict[tuple[bool, str], list[int]] = defaultdict(list)
        self._largest: set[float] = set()  # the two largest levels

    def read_own_columns(self, has_events: bool) -> None:
        """Takes the findings out of the table's rows. Raises `Refusal`."""
        table, rows = self._table, self._table.all_rows
        names = [name for name in (*NAMES, UNIT) if name in table.positions]
        values = {name: [row.values.get(name) for row in rows] for name in names}
        scales = [self.scales.get(row.values.get("id", "")) for row in rows]
        for row in rows:
            for name in names:
                if name != "grade" or not is_graded(row, self._plan):
                    row.values.pop(name, None)
        if has_events and "last_inspection" in table.positions:
            table.warnings += [
                f'{quote(heading)} was not read. If it is what the last inspection found, put "Last" before it.'
                for heading in table.unread.values()
                if may_hold_findings(heading)
            ][:3]
        if not values.keys() - {UNIT}:
            return
        cells = FindingCells(table, values, scales, self._codes, self.units, self._decimal)
        for index, (row, scale, outcome) in enumerate(zip(rows, scales, cells.outcomes(), strict=True)):
            if scale and scale.takes_findings:
                if outcome:
                    self._take(row, outcome, has_events)
            elif "finding" in values and (match := KEYWORDS.search(str(values["finding"][index] or ""))):
                table.keyword_matches.append(KeywordMatch(row.number, table.headings["finding"], match[0].strip()))
        cells.report()

    def _take(self, row: DataRow, outcome: Outcome, has_events: bool) -> None:
        table = self._table
        if "last_inspection" not in table.positions:
            heading = quote(table.headings[outcome.column])
            raise Refusal(
                "/columns",
                f'{heading} holds findings, and no column their dates: name one, as "columns": {{"last_inspection": '
                f'"its heading"}}, or {"remove" if has_events else "write null for"} {quote(outcome.column)}',
            )
        dates = {name: day for name, day in row.values.items() if name.startswith("last_inspection")}
        latest = max(dates, key=dates.__getitem__, default=None)
        if outcome.cause or outcome.meaning & RENEWAL:
            table.reject(row.number, outcome.column, outcome.cause or _RENEWAL)
        elif latest and outcome.meaning == IGNORED:
            del row.values[latest]
        elif latest and outcome.value is not None:
            self._own[row.number] = Reading(dates[latest], outcome.value, outcome.unit, row.number)
        elif outcome.value is not None and row.number not in self._bad_rows:
            table.reject(row.number, "last_inspection", _UNDATED)

    def with_findings(self, subject: Entry, rows: Sequence[DataRow], log: EventLog | None) -> Entry:
        """The subject with its `findings`, whose dates leave its `inspections`; or its stand-in, if units disagree."""
        name = rows[0].values["id"]
        if (scale := self.scales.get(name)) is None or not scale.takes_findings or "rejected_for" in subject:
            return subject
        readings = [self._own.pop(row.number) for row in rows if row.number in self._own]
        earlier = list(subject.get("before_origin", ()))
        if log and name in log.days:
            origin = date.fromisoformat(subject["origin"])
            readings = [each for each in (*readings, *log.readings.take(name)) if each.day >= origin]
            if log.days[name].get(origin, 0) & RENEWAL:
                self._remark(_AT_RENEWAL, [each for each in readings if each.day == origin])
                readings = [each for each in readings if each.day > origin]
                earlier += [subject["origin"]] * (subject["origin"] in subject["inspections"])
        readings.sort(key=lambda each: (each.is_event, each.day, each.row))
        try:
            readings = self.units.unify(scale.class_name, readings) if scale.is_measured else readings
        except WrongUnit as error:
            self._note_rows(rows[0].number, [error.reading])
            return {"id": usable_id(name), "rejected_at": "/findings/0/level", "rejected_for": str(error)}
        readings, repeats = distinct(readings)
        self._remark(_REPEATED, [again for first, again in repeats if first.is_event == again.is_event])
        if (log.report.table if log else self._table).unread:
            self._remark(_SAME_DAY, sharing_a_day(readings))
        self._note_rows(rows[0].number, readings)
        levels = (each.value for each in readings if isinstance(each.value, float))
        self._largest = set(sorted({*self._largest, *levels})[-2:])
        explained = {*earlier, *(day_text(each.day) for each in readings)}
        record = {
            "inspections": [day for day in subject.get("inspections", ()) if day not in explained],
            "before_origin": earlier[-MAX_INSPECTIONS:],
            "findings": finding_entries(readings),
        }
        return {name: value for name, value in (subject | record).items() if value != []}

    def _remark(self, remark: str, readings: Sequence[Reading]) -> None:
        for each in readings:
            self._remarks[each.is_event, remark].append(each.row)

    def _note_rows(self, row: int, readings: Sequence[Reading]) -> None:
        for by_subject, is_event in ((self._rows, False), (self._event_rows, True)):
            if numbers := [each.row for each in readings if each.is_event == is_event]:
                by_subject[str(row)] = array("i", numbers)  # a third of the memory of a list

    def source_fields(self, log: EventLog | None) -> dict[str, Any]:
        """Those of `FileSource` that locate the findings. Adds the warnings to the tables. Raises `Refusal`."""
        main = log.report.table if log else self._table
        for (is_event, remark), numbers in self._remarks.items():
            (main if is_event else self._table).warnings.append(remark.format(rows=row_list(sorted(numbers))))
        main.conventions += self.units.conventions()
        if heading := next((main.headings[name] for name in reversed(NAMES) if name in main.headings), None):
            main.warnings += placeholder_warnings(heading, self._largest)
        is_empty = not (self._rows or self._event_rows or main.errors or (log and log.with_bad_rows))
        if is_empty and any(each and each.takes_findings for each in self.scales.values()):
            cure = (
                'name its column in "columns"' if log else 'send "events", or name a column as "finding" in "columns"'
            )
            main.warnings.append(f"No subject has a grade or a level to plan from. If there are some, {cure}.")
        return {"finding_rows": self._rows, "finding_event_rows": self._event_rows}


def _scales_by_id(table: ImportedTable, scales: Scales) -> dict[str, Scale | None]:
    """A subject's rows may disagree, and then those of its latest inspection count."""
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for _, values in sorted(table.all_rows, key=lambda row: str(row.values.get("last_inspection", ""))):
        if "id" in values:
            found[values["id"]] |= {key: each for key, each in values.items() if key.startswith(("class", "/states/"))}
    return {name: scales.of(own.pop("class", None), own) for name, own in found.items()}
