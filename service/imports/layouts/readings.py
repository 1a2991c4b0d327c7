"""Repeated readings of each unit: a level, a grade or a state."""

from dataclasses import replace

from schemas.fit.state_readings import MAX_COVARIATES, READING_FIELDS
from service.imports.layouts import vocabulary as v
from service.imports.layouts.layout import Layout, PartialBody, RequestData, Upload, row_by_row
from service.imports.options import FileOptions
from service.imports.sources import OpenedFile
from service.imports.table import Column, ImportedTable, quote
from service.imports.words import containing, has_word, normalize, only, strip_remark

_DAMAGE = "degradation wear loss damage corrosion crack depth increase growth drift"
_NOT_A_LEVEL = "rate limit allowance threshold max maximum date id type"
_SIZE = "thickness diameter"
_NOT_MEASURED = "nominal design original initial required min minimum retirement"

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
_STATE = replace(_GRADE, aliases=(*GRADE_HEADINGS, "stage", "finding", "status", "result"))
_MEASURE = replace(_LEVEL, aliases=(*_LEVEL.aliases, containing(_SIZE, never=f"{_NOT_A_LEVEL} {_NOT_MEASURED}")))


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


def _covariates(plan: PartialBody) -> list[str]:
    """The names that need a column. The request's validation refuses a list that is wrong."""
    names = plan.get("covariates")
    labels = names[:MAX_COVARIATES] if isinstance(names, list) else []
    return list(dict.fromkeys(name for name in labels if isinstance(name, str) and name not in ("", *READING_FIELDS)))


def _is_the_time(name: str, options: FileOptions) -> bool:
    """Whether the covariate's heading is mapped to the time, as when the rates depend on the age."""
    return any(
        {normalize(left), normalize(right or "")} == {"time", normalize(name)}
        for left, right in options.columns.items()
    )


def _covariate_columns(file: OpenedFile, options: FileOptions, plan: PartialBody) -> list[Column]:
    """A cell may be empty, since a unit's last reading begins no gap."""
    names = (name for name in _covariates(plan) if not _is_the_time(name, options))
    return [Column(name, "number", required=True, may_be_empty=True, is_extra=True) for name in names]


def _states(table: ImportedTable, options: FileOptions, plan: PartialBody) -> RequestData:
    data = row_by_row(table)
    for name in _covariates(plan):
        if _is_the_time(name, options):
            for _, entry in data.entries:
                entry[name] = entry["time"]
    return data


def _state_layouts(plan: PartialBody) -> list[Layout[FileOptions]]:
    """A heading that is a covariate's name, such as "age" or "stage", is not taken for another column."""
    taken = {normalize(name) for name in _covariates(plan)}
    columns = (
        replace(each, rules_out=lambda heading, header, below: normalize(strip_remark(heading)) in taken)
        for each in (_UNIT, _TIME, _STATE)
    )
    return [Layout(tuple(columns), _states, more_columns=_covariate_columns)]


GROWTH = Upload("readings", FileOptions, lambda plan: [Layout((_UNIT, _TIME, _LEVEL), _levels)])
TRANSITIONS = Upload("readings", FileOptions, lambda plan: [Layout((_UNIT, _PERIOD, _GRADE), _graded)])
MULTISTATE = Upload("readings", FileOptions, _state_layouts)
TREND = Upload(
    "readings",
    FileOptions,
    lambda plan: [Layout((_UNIT, _TIME, _MEASURE), lambda table, options, plan: row_by_row(table))],
)
