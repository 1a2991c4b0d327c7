"""Lifetimes: as spans, as times with events, as counts by age, or as dates."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

from engine.core import Refusal
from schemas.planning.requests import HOURS
from service.imports.cells import fits_kind
from service.imports.headings import Exactness, Header
from service.imports.layouts import vocabulary as v
from service.imports.layouts.covariates import covariates_of
from service.imports.layouts.events import code_of, event_column, read_events
from service.imports.layouts.layout import Entry, Layout, PartialBody, RequestData, Upload
from service.imports.layouts.lifetime_options import LifetimeOptions, as_requested
from service.imports.layouts.lives import event_layout
from service.imports.layouts.readings import check_calendar_years
from service.imports.layouts.repairs import is_repaired, last_days
from service.imports.layouts.spans import join_spans
from service.imports.table import Cell, Column, DataRow, ImportedTable, NumericCell, RowError, quote, quote_list
from service.imports.words import containing, has_word, normalize, only

_SPAN = f"{v.TIME} {v.TIME_UNITS}"
_AGE = f"{_SPAN} age"
_FOLLOW_UP = "survival surv follow followup fu observation observed os pfs dfs rfs efs"
_STOP = "stop tstop exit end"
_SOUND = "sound ok good pass passed working negative"
_UNITS = "units items parts pieces patients subjects wheels pumps valves"
_FIRST = ("time", "time1")
_NOT_A_LIFE = (
    "age entry start begin repair down downtime wait waiting lead mean average mtbf mttr date interval warranty rated "
    "design expected remaining per diagnosis stamp"
)

_TIME = Column(
    "time",
    "number",
    required=True,
    aliases=(
        only(_FOLLOW_UP, _SPAN, also="up overall total free disease progression"),
        only(_AGE, f"{v.FAILURE} event censoring suspension", also="to until till last contact follow up"),
        "time2",
        "futime",
        only("stime survtime lenfol ttf tte aval survival followup", also=v.TIME_UNITS),
        only("follow", "up"),
        only("lifetime life lifespan lebensdauer laufzeit", also=f"{_SPAN} service observed"),
        only("stop tstop exit", also=_AGE),
        only("end", _AGE, also="state"),
        "duration",
        "hours",
        "days",
        "cycles",
        only(_SPAN, also="operating operation running run service total elapsed use usage flight since new test"),
        containing("time duration", never=_NOT_A_LIFE),
        containing("survival surv follow followed followup fu", never=f"{_NOT_A_LIFE} status flag event rate"),
        "end",
        "age",
        only("age", also=f"{v.TIME_UNITS} {v.SUBJECT} current final"),
        containing(v.TIME_UNITS.replace(" h ", " "), never=_NOT_A_LIFE),
        "T",
    ),
    never="diagnosis enrolment enrollment baseline",
    rules_out=lambda heading, header, below: _is_first_of_two(heading, header),
)
_ENTRY = Column(
    "entry",
    "number",
    aliases=(
        "entry age",
        "entry time",
        "age at entry",
        only("entry enter entered truncation", also=f"{_AGE} left late"),
        only("start tstart begin", also=_AGE),
        "time",
        "time1",
    ),
    rules_out=lambda heading, header, below: normalize(heading) in _FIRST and not _is_first_of_two(heading, header),
)
_COUNT = Column(
    "count",
    "whole",
    aliases=(
        "quantity",
        "qty",
        "frequency",
        only("quantity qty freq count", also=_UNITS),
        only(f"{v.NUMBER} n", f"{_UNITS} state"),
        "n",
    ),
    # Beside T and M it is a tumour's stage.
    rules_out=lambda heading, header, below: normalize(heading) == "n" and (_counts_up(below) or "M" in header),
)
_UNIT = Column("unit", "text", aliases=v.ID_HEADINGS, advisory=True)
_NO_BOUND = ("nan", "inf", "+inf", "infinity", "∞", "*")
_LOWER = Column(
    "lower",
    "number",
    required=True,
    aliases=(
        "lower bound",
        "left",
        "last sound",
        only("lower left l", also=f"{_AGE} bound limit endpoint interval"),
        only(v.LAST, _SOUND, also=f"{_AGE} seen known found inspection test"),
    ),
    blanks=("nan", "-inf", "*"),
    may_be_empty=True,
)
_UPPER = Column(
    "upper",
    "number",
    required=True,
    aliases=(
        "upper bound",
        "right",
        "found failed",
        only("upper right r", also=f"{_AGE} bound limit endpoint interval"),
        only("found first", f"{v.FAILURE} positive", also=f"{_AGE} seen inspection test"),
    ),
    blanks=_NO_BOUND,
    may_be_empty=True,
)


def _count_column(name: str, words: str) -> Column:
    pattern = only(words, also=f"{v.NUMBER} n count qty total found {_UNITS}")
    return Column(name, "whole", required=True, aliases=(pattern,))


_FAILED_COUNT = _count_column("failed", f"{v.FAILURE} deaths cracked defective positive event events")
_INSPECTED = _count_column("inspected", "inspected tested examined checked sampled")
_SUSPENDED = _count_column("suspended", "suspended suspensions censor censored survivors survived")
_AT_RISK = _count_column("at_risk", "risk")
_OPTIONAL_COUNTS = replace(_FAILED_COUNT, may_be_empty=True), replace(_SUSPENDED, may_be_empty=True)

_WHEN = f"{v.DATE} {v.SUBJECT}"
_DATES = (
    Column(
        "origin",
        "date",
        required=True,
        aliases=(
            only("start started entry enrolled enrolment randomised randomized diagnosis", also=_WHEN),
            *v.ORIGIN_HEADINGS,
        ),
    ),
    Column(
        "failed",
        "date",
        aliases=(only(f"{v.FAILURE} event ausfalldatum", also=f"{_WHEN} found first"),),
        blanks=("never", "no", "not failed", "running", "in service"),
        either=True,
        takes_placeholders=True,
    ),
    Column(
        "ended",
        "date",
        aliases=(
            only(f"{v.END} end stop exit replaced censored suspended", also=_WHEN),
            only(v.LAST, "contact seen follow followup observed", also=f"{_WHEN} up"),
        ),
        either=True,
        takes_placeholders=True,
    ),
    Column("last_sound", "date", aliases=(only(v.LAST, _SOUND, also=f"{_WHEN} seen known found inspection test"),)),
)


def _code(cell: Cell) -> str:
    return f"{cell.value:g}" if isinstance(cell, NumericCell) else code_of(str(cell))


def _is_first_of_two(heading: str, header: Sequence[str]) -> bool:
    """Whether this is the start of a span as R's Surv names it: "time" beside "time2"."""
    return normalize(heading) in _FIRST and "time2" in map(normalize, header)


def _counts_up(cells: Sequence[Cell]) -> bool:
    """Whether the cells are 1, 2, 3 and so on, as row numbers are."""
    return len(cells) > 3 and all(_code(cell) == str(number) for number, cell in enumerate(cells, 1))


def _spans(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    _check_entry(table)
    table.skip([row for row in table.rows if not {"lower", "upper"} & row.values.keys()], "it has neither bound")
    if any("lower" not in row.values for row in table.rows):
        table.conventions.append("an empty lower bound is 0" + " or the age at entry" * ("entry" in table.positions))
    lowers = ((row, row.values.get("lower", row.values.get("entry", 0.0))) for row in table.rows)
    return join_spans(
        table, [(row, _life(row, age, False, upper=row.values.get("upper"))) for row, age in lowers], plan
    )


def _timed_events(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    _check_entry(table)
    _check_time(table)
    failed = read_events(table, options.codes)
    return join_spans(table, [(row, _life(row, row.values["time"], failed[row.number])) for row in table.rows], plan)


def _failure_times(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    heading = table.headings["time"]
    is_stated = "event" not in (column.name for column in table.columns)
    if not is_stated and (table.unread or not has_word(heading, f"{v.FAILURE} ttf")):
        seen = f"row {table.header_row} has {quote_list([each for each in table.header if each])}"
        raise Refusal(
            "/columns",
            f'no column is headed "event" ({seen}): add it, or say '
            'which heading holds it, as "columns": {"event": "its heading"}, or write null there if every unit failed',
        )
    _check_entry(table)
    _check_time(table)
    table.conventions.append("every unit failed")
    if not is_stated:
        table.warnings.append(
            f"Every row under {quote(heading)} was read as a failure. If other units are still sound, the fitted "
            'life is too short without them: add them, and a column "event".'
        )
    return join_spans(table, [(row, _life(row, row.values["time"], True)) for row in table.rows], plan)


def _life(row: DataRow, age: object, has_failed: bool, **more: object) -> Entry:
    shared = {name: row.values[name] for name in ("entry", "count") if name in row.values}
    return {**shared, "lower": age, "upper": age if has_failed else None, **more}


def _check_entry(table: ImportedTable) -> None:
    """Drops the entry column if it is a start without a stop, or an age beside a time of follow-up."""
    entry, time = table.headings.get("entry", ""), table.headings.get("time", "")
    is_lone_start = has_word(entry, "start tstart begin") and not has_word(time, _STOP) and normalize(time) != "time2"
    is_other_scale = has_word(entry, "age") and has_word(time, f"{_FOLLOW_UP} futime")
    if "entry" not in table.mapped and (is_lone_start or is_other_scale):
        table.drop_column("entry")


def _check_time(table: ImportedTable) -> None:
    check_calendar_years(table)
    heading = table.headings["time"]
    is_any_age = has_word(heading, "age") and not has_word(heading, f"{v.FAILURE} {_STOP} event last final")
    if not is_any_age or "time" in table.mapped:
        return
    unread = [(name, table.samples[at]) for at, name in table.unread.items()]
    if others := [name for name, cells in unread if any(cells) and fits_kind(_TIME, cells)]:
        table.warnings.append(
            f"{quote(heading)} was read as the time to failure. If it is only a subject's age, and the time is under "
            f'one of {quote_list(others)}, name that in "columns".'
        )


def _current_status(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    counts = [(row, row.values["inspected"], row.values["failed"]) for row in table.rows]
    records = []
    for row, inspected, failed in counts:
        if failed > inspected:
            table.reject(row.number, "failed", f"this is more than the {inspected} inspected: correct it")
        age = row.values["time"]
        both = {"lower": 0.0, "upper": age, "count": failed}, {"lower": age, "count": inspected - failed}
        records += [(row, record) for record in both if record["count"]]
    table.conventions.append(
        "each unit was inspected once: so many had failed before that age, and the rest were sound"
    )
    steps = list(pairwise(counts))
    are_survivors = all(after[1] == before[1] - before[2] for before, after in steps)
    is_cumulative = all(after[1] == before[1] and after[2] >= before[2] for before, after in steps)
    if len(steps) > 1 and (are_survivors or is_cumulative):
        table.warnings.append(
            "Each row was read as other units, but the numbers suggest the same ones inspected again and again. If so, "
            'this fit is wrong: give each interval between inspections as "lower", "upper" and "count".'
        )
    return join_spans(table, records, plan)


def _counts_by_age(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    table.conventions.append("the numbers are of units that failed at that age, and that were still sound then")
    records = [
        (row, _life(row, row.values["time"], name == "failed", count=row.values[name]))
        for row in table.rows
        for name in ("failed", "suspended")
        if row.values.get(name)
    ]
    return join_spans(table, records, plan)


def _numbers_at_risk(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    """The records of a Kaplan-Meier table, or of one for each group of covariates."""
    table.conventions.append("units that leave the number at risk without failing were last sound at that row's age")
    counts = [(row, row.values["at_risk"], row.values["failed"]) for row in table.rows]
    groups = [str(covariates_of(row.values)) for row, _, _ in counts]
    next_at_risk: dict[str, int] = {}
    laters = []
    for group, (_, at_risk, _) in zip(reversed(groups), reversed(counts), strict=True):
        laters.append(next_at_risk.get(group, 0))
        next_at_risk[group] = at_risk
    records = []
    for (row, at_risk, failed), later in zip(counts, reversed(laters), strict=True):
        if (sound := at_risk - failed - later) < 0:
            cause = "fewer are at risk here than fail or are at risk in the next row: give one group, in order of age"
            table.reject(row.number, "at_risk", cause)
        both = (True, failed), (False, sound)
        records += [(row, _life(row, row.values["time"], flag, count=count)) for flag, count in both if count > 0]
    return join_spans(table, records, plan)


def _dated(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    if options.time_unit is None:
        raise Refusal("/time_unit", 'the file has dates: say in which unit to count ages, as "time_unit": "day"')
    flags = read_events(table, options.codes) if "event" in table.positions else None
    if flags is None and "failed" not in table.positions:
        raise Refusal(
            "/columns",
            f"nothing shows whether the units failed on the dates under {quote(table.headings['ended'])}: add a column "
            f'"event", or if all did, write "columns": {{"failed": {quote(table.headings["ended"])}}}',
        )
    table.conventions.append(f"ages are in {options.time_unit}s since {quote(table.headings['origin'])}")
    records = []
    for row in table.rows:
        days = _days(row, None if flags is None else flags[row.number], options.as_of, "last_sound" in table.positions)
        if isinstance(days, RowError):
            table.errors.append(days)
        else:
            lower, upper = (None if each is None else each * 24 / HOURS[options.time_unit] for each in days)
            records.append((row, _life(row, lower, False, upper=upper)))
    if is_repaired(plan):
        failures = {row.number for row, record in records if record["upper"] is not None}
        ends = list(last_days(table, failures, options.as_of))
        records += [(row, {"lower": days * 24 / HOURS[options.time_unit]}) for row, days in ends]
        table.conventions += ['a unit with only failures was observed until its removal, or "as_of"'] * bool(ends)
    if "last_sound" in table.positions:
        table.conventions.append("a unit failed between the date when it was last sound and its date of failure")
    elif options.as_of and any(not {"failed", "ended"} & row.values.keys() for row in table.rows):
        table.conventions.append(f"no failure date means sound on {options.as_of}")
    if "last_sound" not in table.positions and has_word(table.headings.get("failed", ""), "found"):
        table.warnings.append(
            f"The dates under {quote(table.headings['failed'])} were read as those of the failures themselves, which "
            'makes lives look longer. Name the date of the last test passed as "last_sound" in "columns".'
        )
    return replace(join_spans(table, records, plan), fields={"time_unit": options.time_unit})


def _days(row: DataRow, flag: bool | None, as_of: date | None, is_inspected: bool) -> tuple[int, int | None] | RowError:
    """The days from the origin until the unit was last known to be sound, and until it had failed (or None)."""
    dates = {name: value for name, value in row.values.items() if isinstance(value, date)}
    origin, failure = dates["origin"], dates.get("failed")
    for name, day in dates.items():
        if day < origin:
            return RowError(row.number, name, f"{day} is before the unit's origin ({origin}): correct one of them")
        if as_of is not None and day > as_of:
            return RowError(row.number, name, f'{day} is after "as_of" ({as_of}): correct one of them')
    end = failure or dates.get("ended")
    has_failed = failure is not None if flag is None else flag
    if has_failed:
        if end is None:
            return RowError(row.number, "event", "it failed, but has no date of failure: add one")
        return ((dates.get("last_sound", origin) if is_inspected else end) - origin).days, (end - origin).days
    if (end := dates.get("last_sound", origin) if is_inspected else end or as_of) is None:
        detail = 'some units have no date of failure: give the day on which they were sound, as "as_of": "2027-03-01"'
        raise Refusal("/as_of", detail)
    return (end - origin).days, None


def _has_exact_bounds(header: Header) -> bool:
    """Whether both bounds have known headings. Others, such as "lower limit", may be those of a measurement."""
    return header.exactness("lower") is header.exactness("upper") is Exactness.ALIAS


def _has_whole_numbers(header: Header) -> bool:
    inspected = header.cells_under("inspected")
    return any(inspected) and fits_kind(_INSPECTED, inspected) and fits_kind(_INSPECTED, header.cells_under("failed"))


def _has_numbers_at_risk(header: Header) -> bool:
    """Whether the column begins as a falling count, which a risk score does not."""
    codes = [_code(cell) for cell in header.cells_under("at_risk")]
    first = [int(code) for code in codes[:3] if code.isascii() and code.isdigit()]
    is_falling = len(first) > 1 and first[0] > first[1] > 0
    return is_falling and has_word(header.cells[header.positions["at_risk"]], f"at n {v.NUMBER}")


def _has_dates(header: Header) -> bool:
    return fits_kind(_DATES[0], header.cells_under("origin")) or not fits_kind(_TIME, header.cells_under("origin"))


def _has_counts(header: Header) -> bool:
    """Whether both columns are counts, and not a pair of opposite flags."""
    failed, suspended = header.cells_under("failed"), header.cells_under("suspended")
    pairs = (sorted(map(_code, pair)) for pair in zip(failed, suspended, strict=True))
    are_numbers = fits_kind(_SUSPENDED, failed) and fits_kind(_SUSPENDED, suspended)
    return are_numbers and any(pair not in (["0", "1"], ["", ""]) for pair in pairs)


_SPANS = Layout((_LOWER, _UPPER, _ENTRY, _COUNT, _UNIT), _spans)
_LAYOUTS = (
    replace(_SPANS, accepts=_has_exact_bounds),
    Layout((_TIME, _AT_RISK, _FAILED_COUNT), _numbers_at_risk, _has_numbers_at_risk),
    Layout((_TIME, _INSPECTED, _FAILED_COUNT), _current_status, _has_whole_numbers),
    Layout((_TIME, *_OPTIONAL_COUNTS), _counts_by_age, _has_counts),
    Layout((_TIME, event_column(required=True), _ENTRY, _COUNT, _UNIT), _timed_events),
    _SPANS,
    Layout((*_DATES, event_column(required=False), _COUNT, _UNIT), _dated, _has_dates),
    Layout(
        (_TIME, event_column(required=False), _ENTRY, _COUNT, _UNIT),
        _failure_times,
        lambda header: "event" not in header.positions and fits_kind(_TIME, header.cells_under("time")),
    ),
)


def _layouts(plan: PartialBody) -> list[Layout[LifetimeOptions]]:
    """Minimal repair needs each row's unit, which counts by age do not have."""
    layouts: Sequence[Layout[LifetimeOptions]] = _LAYOUTS
    if is_repaired(plan):
        unit = replace(
            _UNIT, required=True, advisory=False, aliases=(*_UNIT.aliases, only("system sys", also=v.NUMBER))
        )
        layouts = [replace(each, columns=(*each.columns[:-1], unit)) for each in layouts if each.columns[-1] is _UNIT]
    return [as_requested(each, plan) for each in layouts]


UPLOAD = Upload("records", LifetimeOptions, _layouts, event_layout=event_layout)
