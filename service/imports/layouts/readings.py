"""Repeated readings of each unit: a level that grows, or a grade."""

from dataclasses import replace

from service.imports.layouts import vocabulary as v
from service.imports.layouts.layout import Layout, PartialBody, RequestData, Upload, row_by_row
from service.imports.options import FileOptions
from service.imports.table import Column, ImportedTable, quote
from service.imports.words import containing, has_word, only

_DAMAGE = "degradation wear loss damage corrosion crack depth increase growth drift"
_NOT_A_LEVEL = "rate limit allowance threshold max maximum date id type"

_UNIT = Column("unit", "text", required=True, aliases=v.ID_HEADINGS)
_TIME = Column(
    "time",
    "number",
    required=True,
    aliases=(
        only(v.TIME, also=f"{v.TIME_UNITS} elapsed operating service"),
        "age",
        "hours",
        "days",
        "cycles",
        "period",
        "year",
        only(f"{v.TIME_UNITS} age period year month week day", also="operating running service inspection since new"),
        "t",
    ),
)
_PERIOD = replace(_TIME, kind="whole")
_LEVEL = Column(
    "level",
    "number",
    required=True,
    aliases=("reading", "value", "measurement", "degradation", "wear", containing(_DAMAGE, never=_NOT_A_LEVEL)),
)
GRADE_HEADINGS = (
    "grade",
    "condition",
    only("grade condition state rating", also=f"{v.LAST} score overall class found"),
)
_GRADE = Column("state", "code", required=True, aliases=GRADE_HEADINGS)


def check_calendar_years(table: ImportedTable) -> None:
    """Warns if the times look like calendar years and not ages."""
    if not has_word(heading := table.headings["time"], "year years yr jahr"):
        return
    times = {row.values["time"] for row in table.rows}
    if times and 1900 <= min(times) <= max(times) <= 2100:
        table.warnings.append(
            f"{quote(heading)} was read as the time since the unit was new, but looks like calendar years. If it is, "
            "this fit is wrong: take off the year in which each unit was new."
        )


def _levels(table: ImportedTable, options: FileOptions, plan: PartialBody) -> RequestData:
    if plan.get("from_zero") is not False or plan.get("exponent") != 1:  # otherwise only the gaps count
        check_calendar_years(table)
    return row_by_row(table)


def _graded(table: ImportedTable, options: FileOptions, plan: PartialBody) -> RequestData:
    grades = plan.get("grades")
    if isinstance(grades, list) and grades:
        table.conventions.append(f"grade {str(grades[0])[:40]} is new and grade {str(grades[-1])[:40]} is failed")
    else:
        table.conventions.append("the lowest grade is new" + " and the highest is failed" * (not plan.get("states")))
    return row_by_row(table)


GROWTH = Upload("readings", FileOptions, lambda plan: [Layout((_UNIT, _TIME, _LEVEL), _levels)])
TRANSITIONS = Upload("readings", FileOptions, lambda plan: [Layout((_UNIT, _PERIOD, _GRADE), _graded)])
