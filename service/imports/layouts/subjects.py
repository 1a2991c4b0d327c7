"""A roster: a row for each subject, or for each of its past inspections."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial

from pydantic import TypeAdapter, ValidationError

from engine.core import Refusal
from schemas.fit.grades import GradeScale, grade_key
from schemas.planning.calendars import Day
from schemas.planning.rosters.requests import usable_id
from service.imports.layouts import vocabulary as v
from service.imports.layouts.covariates import covariate_columns
from service.imports.layouts.event_log import read_event_log
from service.imports.layouts.event_options import EventOptions, no_events
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.columns import READ_WORDS, UNIT_COLUMN, finding_columns
from service.imports.layouts.findings.events import EventFindings
from service.imports.layouts.findings.records import RosterFindings
from service.imports.layouts.findings.scales import MEASURED, models_of, takes_findings
from service.imports.layouts.findings.units import LevelUnit
from service.imports.layouts.histories import with_history
from service.imports.layouts.layout import Entry, Layout, PartialBody, RequestData, Upload
from service.imports.layouts.programme_columns import (
    class_of,
    gather_values,
    is_graded,
    programme_columns,
    roster_covariates,
    settle_columns,
)
from service.imports.layouts.proof_tests import RosterTests, columns_of_tests
from service.imports.layouts.readings import GRADE_HEADINGS
from service.imports.layouts.statuses import ENDED, KEYWORDS, read_endings, warn_of_keywords
from service.imports.table import Column, DataRow, ImportedTable, quote, quote_list
from service.imports.words import containing, normalize, only


class RosterOptions(EventOptions):
    grades: GradeScale | None = None
    """For `condition`: the grades as the file writes them, from new to failed. Left out, they are 0, 1, 2…"""
    level_unit: LevelUnit = None
    """For `trend`: the unit of the problem, such as "mm", or one for each class. Other lengths are converted to it."""


_INSPECTION = (
    "inspection insp audit test check checkup screen screening exam examination visit survey scan review calibration "
    "assessment mammogram mammography smear colonoscopy proof prufung inspektion untersuchung"
)
_INSPECTED = (
    "inspected audited tested checked screened examined visited surveyed scanned reviewed calibrated assessed seen"
)
_NOT_INSPECTED = [f"{word} {done}" for word in ("never", "not", "not yet") for done in _INSPECTED.split()]
_EITHER = f"{_INSPECTION} {_INSPECTED}"
_DONE = "done completed completion performed attended"
_WHEN = f"{v.DATE} {_DONE} most actual"
_NOT_PAST = "next due planned scheduled future upcoming target booked expiry expires until deadline"
_NOT_THE_VISIT = "first by result outcome interval frequency since missed cancelled invitation invited letter report"
_VITAL_SIGNS = frozenset({"hr", "bp", "sbp", "pulse", "temp", "spo2"})

ID = Column("id", "text", required=True, aliases=v.ID_OR_NAME_HEADINGS)
ORIGIN = Column(
    "origin",
    "date",
    required=True,
    aliases=(
        *v.ORIGIN_HEADINGS,
        only("renewed renewal replaced replacement overhaul overhauled", also=f"{v.LAST} {v.DATE}"),
    ),
    never=_NOT_PAST,
)
_COLUMNS = (
    ID,
    ORIGIN,
    Column(
        "last_inspection",
        "date",
        aliases=(
            "last inspected",
            "last screening",
            "last visit",
            "LASTCOMPDATE",
            "LRMDT",
            only(v.LAST, _EITHER, also=f"{_WHEN} up"),
            containing(v.LAST, _EITHER),
            only("previous prev prior", _EITHER, also=_WHEN),
            only(_EITHER, v.DATE, also=_WHEN),
            only(_INSPECTED),
            only(v.LAST, _DONE, also=v.DATE),
            "Prüfdatum",
            containing(_EITHER),
        ),
        never=f"{_NOT_PAST} {_NOT_THE_VISIT}",
        blanks=("never", "no", "not yet", "none yet", "not done", "new", "nie", "keine", *_NOT_INSPECTED),
        takes_placeholders=True,
        may_repeat=True,
    ),
    ENDED,
    Column(
        "relative_risk",
        "number",
        aliases=("RR", only("relative", "risk"), only("risk", "ratio")),
        # Among vital signs, RR is the rate of breathing.
        rules_out=lambda heading, header, below: (
            normalize(heading) == "rr" and bool(_VITAL_SIGNS & set(map(normalize, header)))
        ),
    ),
    Column("hazard_ratio", "number"),
    Column("fhir_reference", "text"),
    Column(
        "status",
        "code",
        aliases=(
            only("status alive active", also=f"{v.SUBJECT} vital life cycle current flag y n system user"),
            "in service",
            "in use",
            "state",
        ),
        advisory=True,
    ),
)
_GRADE = Column("grade", "code", aliases=("last grade", "condition grade", *GRADE_HEADINGS))


def _subjects(events: bytes | None, table: ImportedTable, options: RosterOptions, plan: PartialBody) -> RequestData:
    if events is None and options.codes and (options.codes.failed or options.codes.sound):
        raise no_events()
    read_endings(table, str(plan.get("as_of") or date.today()))
    settle_columns(table, plan)
    findings, in_events, codes = None, None, options.codes or Codes()
    if takes_findings(plan) or codes.states or options.level_unit:
        findings = RosterFindings(table, plan, codes, options.level_unit, options.decimal)
        findings.read_own_columns(has_events=events is not None)
        in_events = EventFindings(finding_columns(plan, codes, is_log=True), findings.scales, findings.units)
    if "grade" in table.positions and _has_condition(plan):
        _number_grades(table, options.grades, plan)
    warn_of_keywords(table)
    tests, log = RosterTests(table, plan), None
    if events is not None:
        log = read_event_log(events, options, table, _as_of(plan), findings=in_events, test_column=tests.event_column)
    with_bad_row = {(row.values.get("id"), row.values.get("origin")) for row in table.bad_rows}
    groups: dict[tuple[object, object], list[DataRow]] = defaultdict(list)
    for row in table.rows:
        groups[row.values["id"], row.values["origin"]].append(row)
    entries, inspection_rows, conflicts, has_merged = [], {}, [], False
    for (name, origin), rows in groups.items():
        # The row that cannot be read may be its latest inspection, or its death.
        if (name, origin) in with_bad_row or (name, None) in with_bad_row:
            table.reject(rows[0].number, None, "another row of this subject is bad: correct that one")
            continue
        tested = tests.take_from(rows)
        subject, seen_in, is_conflicting = _merge_rows([each for row in rows for each in _one_per_inspection(row)])
        row_of = dict(zip(subject.get("inspections", ()), seen_in, strict=True))
        if tested is not None:
            subject = tests.with_tests(subject, tested, log)
        elif log:
            subject = with_history(subject, log, is_graded(rows[0], plan))
        subject = findings.with_findings(subject, rows, log) if findings else subject
        entries.append((rows[0].number, subject))
        conflicts += [str(name)] * is_conflicting
        if len(rows) > 1 and (log is None or name not in log.days):
            inspection_rows[str(rows[0].number)] = [row_of[day] for day in subject.get("inspections", ())]
        has_merged |= len(rows) > 1
        if log:  # the subjects still to come need the memory
            log.days.pop(str(name), None)
            rows.pop().values.clear()
    fields = {"inspection_rows": inspection_rows, **(findings.source_fields(log) if findings else {})}
    table.conventions += ["rows with one id and one origin are one subject"] * has_merged
    _check_identities(table, list(groups))
    tests.report()
    if conflicts:
        table.warnings.append(
            f"The rows of {quote_list(conflicts)} disagree. Those of the latest inspection were followed."
        )
    bad_ids = [[row.number, name] for row in table.bad_rows if (name := usable_id(row.values.get("id"))) is not None]
    return RequestData(entries, {**fields, "error_subjects": bad_ids}, log.report if log else None)


def _as_of(plan: PartialBody) -> date | None:
    try:
        return TypeAdapter(Day).validate_python(plan.get("as_of", date.today().isoformat()))
    except ValidationError:
        return None  # the request's own validation refuses it


def _one_per_inspection(row: DataRow) -> list[DataRow]:
    days = [day for name, day in row.values.items() if name.startswith("last_inspection")]
    rest = {name: value for name, value in row.values.items() if not name.startswith("last_inspection")}
    return [DataRow(row.number, {**rest, "last_inspection": day}) for day in days] or [row]


def _check_identities(table: ImportedTable, subjects: Sequence[tuple[object, object]]) -> None:
    spellings = Counter((str(name).casefold(), origin) for name, origin in subjects)
    if alike := [str(name) for name, origin in subjects if spellings[str(name).casefold(), origin] > 1]:
        table.warnings.append(
            f"{quote_list(alike)} differ only in case, and were planned separately. If they are one, write them alike."
        )
    if undated := [str(name) for name, origin in subjects if origin == date(1900, 1, 1)]:
        table.warnings.append(
            f"The origin of {quote_list(undated)} was read as 1 January 1900. If that stands for an unknown date, "
            "their plans are wrong: give the date."
        )


def _merge_rows(rows: Sequence[DataRow]) -> tuple[Entry, list[int], bool]:
    """The subject, the row of each of its inspections, and whether its rows disagree."""
    subject: Entry = {}
    seen: dict[str, int] = {}
    booked: set[date] = set()
    is_conflicting = False
    for row in sorted(rows, key=lambda row: str(row.values.get("last_inspection", ""))):
        values: Entry = {
            name: each.isoformat() if isinstance(each, date) else each for name, each in row.values.items()
        }
        for name in [name for name in values if name.startswith("booked")]:
            booked.update(values.pop(name))
        if day := values.pop("last_inspection", None):
            if day not in seen:
                subject.pop("grade", None)  # it was seen at an earlier inspection
            seen.setdefault(day, row.number)
        is_conflicting |= any(subject.get(name, value) != value for name, value in values.items())
        subject |= values
    dates = {"inspections": list(seen), "booked": [day.isoformat() for day in sorted(booked)]}
    return (
        gather_values(subject) | {name: days for name, days in dates.items() if days},
        list(seen.values()),
        is_conflicting,
    )


def _number_grades(table: ImportedTable, scale: Sequence[str] | None, plan: PartialBody) -> None:
    counts = set()
    for row in table.all_rows:
        problem = class_of(row, plan).get("problem")
        if not is_graded(row, plan):
            row.values.pop("grade", None)  # a mixed list may grade every asset
        elif isinstance(problem, dict) and isinstance(matrix := problem.get("transitions"), list):
            counts.add(len(matrix))
    graded = [(row, grade_key(row.values["grade"])) for row in table.all_rows if "grade" in row.values]
    count = max(counts, default=None)
    if scale is not None and count not in (None, len(scale)):
        raise Refusal("/grades", f"there are {len(scale)} of these, and {count} in the transitions: list one for each")
    seen = {key for _, key in graded}
    numbers = {grade_key(label): number for number, label in enumerate(scale or ())}
    if scale is None:
        numbers = {key: int(key) for key in seen if key.isascii() and key.isdigit() and len(key) < 6}
        if seen and "0" not in seen:
            if not numbers or str(count) in seen:
                detail = f"the grades {quote_list(sorted(seen))} are not numbered from 0: list all from new to failed"
                raise Refusal("/grades", f'{detail}, as "grades": ["good", "fair", "poor", "failed"] or [1, 2, 3, 4]')
            table.warnings.append(
                'No subject has grade 0, which is new. If the scale begins at 1, list it in "grades".'
            )
    table.conventions.append(f"grade {scale[0][:40] if scale else 0} is new")
    for row, key in graded:
        if key in numbers:
            row.values["grade"] = numbers[key]
        else:
            table.reject(row.number, "grade", f'{quote(key)} is not a grade: correct it, or "grades"')


def _has_condition(plan: PartialBody) -> bool:
    return "condition" in (models_of(plan) or {"condition"})


def _with_findings(columns: Sequence[Column], plan: PartialBody, has_events: bool) -> tuple[Column, ...]:
    """The columns of findings come first, so that they take a "State" that holds the problem's states."""
    own = finding_columns(plan, Codes(), is_log=False, beside_log=has_events)
    own = [each for each in own if each.name != "grade" or _GRADE not in columns]
    dated = (
        only(v.DATE, also=f"{v.LAST} reading measurement finding result"),
        only(READ_WORDS, also=f"{v.LAST} {v.DATE}"),
    )
    more = dated * (not has_events)
    columns = [
        replace(each, aliases=(*each.aliases, *more)) if each.name == "last_inspection" else each for each in columns
    ]
    return (*own, *columns, *[UNIT_COLUMN] * (MEASURED in models_of(plan) and not has_events))


def _layout(plan: PartialBody, events: bytes | None = None) -> Layout[RosterOptions]:
    """The roster's layout. It has columns of grades and levels only for the models that plan from them."""
    columns: tuple[Column, ...] = (*_COLUMNS, _GRADE) if _has_condition(plan) else _COLUMNS
    if takes_findings(plan):
        columns = _with_findings(columns, plan, events is not None)
    columns = (*covariate_columns(roster_covariates(plan)), *columns_of_tests(plan), *columns)
    more_columns = partial(programme_columns, [*columns], events is not None)
    return Layout(columns, partial(_subjects, events), keywords=KEYWORDS, more_columns=more_columns)


UPLOAD = Upload("subjects", RosterOptions, lambda plan: [_layout(plan)], keeps_good_rows=True, event_layout=_layout)
