"""A roster: a row for each subject, or for each of its past inspections."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from pydantic import TypeAdapter, ValidationError

from engine.refusal import Refusal
from schemas.fit.grades import GradeScale, grade_key
from schemas.plans.requests import Text
from service.files.layouts import vocabulary as v
from service.files.layouts.events import NO, YES, code_of
from service.files.layouts.layout import Content, Entry, Layout, Plan, Upload
from service.files.layouts.readings import GRADE_HEADINGS
from service.files.options import FileOptions
from service.files.table import Column, Row, RowError, Table, listed, quote
from service.files.words import containing, has_word, only


class RosterOptions(FileOptions):
    grades: GradeScale | None = None
    """For `condition`: the grades as the file writes them, from new to failed. Left out, they are 0, 1, 2…"""


_INSPECTION = (
    "inspection insp audit test check checkup screen screening exam examination visit survey scan review calibration "
    "assessment mammogram mammography smear colonoscopy proof prufung inspektion untersuchung"
)
_INSPECTED = (
    "inspected audited tested checked screened examined visited surveyed scanned reviewed calibrated assessed seen"
)
_EITHER = f"{_INSPECTION} {_INSPECTED}"
_DONE = "done completed completion performed attended"
_WHEN = f"{v.DATE} {_DONE} most actual"
_NOT_PAST = "next due planned scheduled future upcoming target booked expiry expires until deadline"
_NOT_THE_VISIT = "first by result outcome interval frequency since missed cancelled invitation invited letter report"
_DEATH = "death died deceased dead dod sterbedatum verstorben"
_ENDED_WORDS = (
    "deceased",
    "dead",
    "died",
    "scrapped",
    "decommissioned",
    "disposed",
    "retired",
    "removed",
    "verstorben",
)
_DOUBTFUL_WORDS = (
    "inactive",
    "out of service",
    "discharged",
    "moved",
    "moved away",
    "withdrawn",
    "ceased",
    "sold",
    "left",
)
_NOT_PASSED = (
    "dna",
    "did not attend",
    "no show",
    "no-show",
    "missed",
    "cancelled",
    "canceled",
    "fail",
    "failed",
    "positive",
)
_NEVER_DATES = ("9999-12-31", "31.12.9999", "12/31/9999", "31/12/9999", "99991231", "2.95846e+06")

_COLUMNS = (
    Column("id", "text", required=True, aliases=(*v.ID_HEADINGS, only("name", also=f"{v.SUBJECT} full"))),
    Column(
        "origin",
        "date",
        required=True,
        aliases=(
            *v.ORIGIN_HEADINGS,
            only("renewed renewal replaced replacement overhaul overhauled", also=f"{v.LAST} {v.DATE}"),
        ),
        never=_NOT_PAST,
    ),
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
        blanks=(
            "never",
            "no",
            "not yet",
            "none yet",
            "not done",
            "new",
            "nie",
            "keine",
            *(f"{word} {done}" for word in ("never", "not", "not yet") for done in _INSPECTED.split()),
        ),
    ),
    Column(
        "ended",
        "date",
        aliases=(
            only(f"{_DEATH} {v.END}", also=f"{v.DATE} {v.SUBJECT} flag indicator y n from service planned"),
            only("out end", "service", v.DATE),
            containing(f"{_DEATH} {v.END}"),
        ),
        never="cause place reason cost mother father spouse",
        blanks=(*NO, "never", "alive", "active", "in service", *_NEVER_DATES),
        words=(*YES, "x", *_ENDED_WORDS),
    ),
    Column("relative_risk", "number", aliases=("RR", only("relative", "risk"), only("risk", "ratio"))),
    Column("hazard_ratio", "number"),
    Column("fhir_reference", "text"),
    Column(
        "status",
        "code",
        aliases=(
            only("status alive active", also=f"{v.SUBJECT} vital life cycle current flag y n"),
            "in service",
            "state",
        ),
        advisory=True,
    ),
)
_GRADE = Column("grade", "code", aliases=("last grade", "condition grade", *GRADE_HEADINGS))
_TEXT: TypeAdapter[str] = TypeAdapter(Text)


def _subjects(table: Table, options: RosterOptions, plan: Plan) -> Content:
    _read_endings(table, plan)
    if "grade" in table.places:
        _number_grades(table, options.grades, plan)
    _check_outcomes(table)
    bad = {error.row for error in table.errors}
    spoilt = {(row.values.get("id"), row.values.get("origin")) for row in table.all_rows if row.number in bad}
    groups: dict[tuple[object, object], list[Row]] = defaultdict(list)
    for row in table.rows:
        groups[row.values["id"], row.values["origin"]].append(row)
    entries, inspection_rows, conflicts = [], {}, []
    for (name, origin), rows in groups.items():
        # The row that cannot be read may be its latest inspection, or its death.
        if (name, origin) in spoilt or (name, None) in spoilt:
            table.errors.append(RowError(rows[0].number, None, "another row of this subject is bad: mend that one"))
            continue
        subject, seen_in, is_conflicting = _joined(rows)
        entries.append((rows[0].number, subject))
        conflicts += [str(name)] * is_conflicting
        if len(rows) > 1:
            inspection_rows[str(rows[0].number)] = seen_in
    table.conventions += ["rows with one id and one origin are one subject"] * bool(inspection_rows)
    if conflicts:
        table.remarks.append(f"The rows of {listed(conflicts)} disagree. Those of the latest inspection were followed.")
    return Content(entries, {"inspection_rows": inspection_rows, "error_subjects": _ids_of_bad_rows(table)})


def _joined(rows: Sequence[Row]) -> tuple[Entry, list[int], bool]:
    """The subject, the row of each of its inspections, and whether its rows disagree."""
    subject: Entry = {}
    seen: dict[str, int] = {}
    is_conflicting = False
    for row in sorted(rows, key=lambda row: str(row.values.get("last_inspection", ""))):
        values: Entry = {
            name: each.isoformat() if isinstance(each, date) else each for name, each in row.values.items()
        }
        if day := values.pop("last_inspection", None):
            if day not in seen:
                subject.pop("grade", None)  # it was seen at an earlier inspection
            seen.setdefault(day, row.number)
        is_conflicting |= any(subject.get(name, value) != value for name, value in values.items())
        subject |= values
    return subject | ({"inspections": list(seen)} if seen else {}), list(seen.values()), is_conflicting


def _ids_of_bad_rows(table: Table) -> list[list[Any]]:
    bad, ids = {error.row for error in table.errors}, []
    for row in table.all_rows:
        if row.number in bad:
            with suppress(ValidationError):
                ids.append([row.number, _TEXT.validate_python(row.values.get("id"))])
    return ids


def _read_endings(table: Table, plan: Plan) -> None:
    """A flag or a status gives no date, so it counts from the day of planning."""
    today, heading = str(plan.get("as_of") or date.today()), table.headings.get("status", "")
    negative = dict.fromkeys(NO, has_word(heading, "alive")) if has_word(heading, "alive active service") else {}
    ends = dict.fromkeys(_ENDED_WORDS, True) | dict.fromkeys(_DOUBTFUL_WORDS, False) | negative
    flagged, doubtful, is_telling = False, [], False
    for row in table.all_rows:
        status = ends.get(code_of(str(row.values.pop("status", ""))))
        is_telling |= status is not None
        if isinstance(row.values.get("ended"), str) or (status and "ended" not in row.values):
            row.values["ended"], flagged = today, True
        elif status is False and "ended" not in row.values:
            doubtful.append(str(row.values.get("id")))
    table.conventions += ['a subject marked as dead or scrapped, with no date, has ended by "as_of"'] * flagged
    if doubtful:
        table.remarks.append(
            f"Going by {quote(heading)}, {listed(doubtful)} may have left the programme, but were planned. "
            'To leave them out, give a date in a column "ended".'
        )
    if not is_telling:
        table.leave_unread("status")


def _number_grades(table: Table, scale: Sequence[str] | None, plan: Plan) -> None:
    graded = [(row, grade_key(row.values["grade"])) for row in table.all_rows if "grade" in row.values]
    problem = plan.get("problem")
    matrix = problem.get("transitions") if isinstance(problem, dict) else None
    count = len(matrix) if isinstance(matrix, list) else None
    if scale is not None and count not in (None, len(scale)):
        raise Refusal("/grades", f"there are {len(scale)} of these, and {count} in the transitions: list one for each")
    seen = {key for _, key in graded}
    numbers = {grade_key(label): number for number, label in enumerate(scale or ())}
    if scale is None:
        numbers = {key: int(key) for key in seen if key.isascii() and key.isdigit() and len(key) < 6}
        if seen and "0" not in seen and (not numbers or str(count) in seen):
            detail = f"the grades {listed(sorted(seen))} are not numbered from 0: list all from new to failed"
            raise Refusal("/grades", f'{detail}, as "grades": ["good", "fair", "poor", "failed"] or [1, 2, 3, 4]')
        if seen and "0" not in seen:
            table.remarks.append('No subject has grade 0, which is new. If the scale begins at 1, list it in "grades".')
    table.conventions.append(f"grade {scale[0][:40] if scale else 0} is new")
    for row, key in graded:
        if key in numbers:
            row.values["grade"] = numbers[key]
        else:
            table.errors.append(RowError(row.number, "grade", f'{quote(key)} is not a grade: correct it, or "grades"'))


def _check_outcomes(table: Table) -> None:
    if "last_inspection" not in table.places:
        return
    for place, heading in table.unread.items():
        if seen := sorted(
            {cell for cell in table.samples[place] if isinstance(cell, str) and cell.lower() in _NOT_PASSED}
        ):
            table.remarks.append(
                f"{quote(heading)} holds {listed(seen)}, but every date was read as an inspection that was made and "
                "found nothing. Leave out those that were not, and give a renewal as the origin."
            )
            return


def _layouts(plan: Plan) -> list[Layout[RosterOptions]]:
    """Only `condition` plans from a grade. For the others, a column of them is just another."""
    has_grades = plan.get("model", "condition") == "condition"
    return [Layout((*_COLUMNS, _GRADE) if has_grades else _COLUMNS, _subjects)]


UPLOAD = Upload("subjects", RosterOptions, _layouts, keeps_good_rows=True)
