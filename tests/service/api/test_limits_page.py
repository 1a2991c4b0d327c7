"""The figures of docs/limits.md are those of the code."""

import pkgutil
import re
from pathlib import Path

from workers.settings import Settings

ROOT = Path(__file__).parents[3]

# For each row, its figures in order: a constant, or a setting.
SOURCES = {
    "body": ["body_limit_mb"],
    "time to send a body": ["service.api.bodies.MOST_UPLOAD_SECONDS"],
    "pause in sending a body of over 1 MB": ["service.api.bodies.MOST_STALL_SECONDS"],
    "clients that each have a queue of their own": ["workers.store.keys.SHARDS"],
    "nesting of JSON": ["workers.operations.reading.MOST_NESTING"],
    "largest number": ["schemas.fields.LARGEST"],
    "smallest number, where it must be positive": ["schemas.fields.SMALLEST"],
    "errors listed in one 422": ["schemas.errors.MOST_ERRORS"],
    "`Prefer: wait`": ["service.api.routes.responses.MOST_WAIT_SECONDS"],
    "`Callback-Url`": ["service.api.webhooks.MOST_URL_LENGTH"],
    "tries at a webhook": ["service.api.webhooks.MOST_TRIES"],
    "search or simulation": ["effort_seconds"],
    "one request, or one item of a batch or roster": ["time_limit_seconds"],
    "planning or assembling a whole batch or roster": ["step_limit_seconds"],
    "memory of a worker process, on Linux": ["worker_memory_mb"],
    "requests of one client": ["rate_limit_per_minute"],
    "unfinished jobs of one client": ["queue_limit"],
    "all the results of a batch or roster": ["result_limit_mb"],
    "keeping a job and its cached result": ["retention_seconds"],
    "inspections in a schedule, a search or a record": ["engine.core.schedule.MOST_INSPECTIONS"],
    "`runs` of a simulation": ["schemas.common.MOST_RUNS"],
    "points of a piecewise hazard or other table": ["schemas.distributions.MOST_KNOTS"],
    "components of a mixture, inner ones included": ["schemas.distributions.MOST_COMPONENTS"],
    "multiples of `search.step` in the span searched": ["engine.search.best.MOST_STEPS"],
    "hidden-failure: inspections that `then_every` stands for, up to a horizon": [
        "engine.models.hidden_failure.evaluate.MOST_REPEATS"
    ],
    "screening: tests, with those of `then_every`": ["engine.models.screening.evaluate.MOST_TESTS"],
    "stages: the chain": ["schemas.models.stages.problem.MOST_STAGES", "schemas.models.stages.problem.MOST_BRANCHES"],
    "stages: lists": ["schemas.models.stages.policy.MOST_STEPS", "schemas.models.stages.problem.MOST_LEAD_TIMES"],
    "stages: tests that `then_every` stands for": ["engine.models.stages.evaluate.MOST_TESTS"],
    "degradation: one pricing": ["engine.models.degradation.cases.MOST_WORK"],
    "degradation: onsets one after another": ["engine.models.degradation.renewal.MOST_CYCLES"],
    "degradation: repairs": [
        "schemas.models.degradation.problem.MOST_COEFFICIENTS",
        "schemas.models.degradation.problem.MOST_REPAIRS",
    ],
    "degradation: `intercept` of the test": ["schemas.models.degradation.problem.MOST_INTERCEPT"],
    "availability: a cycle": [
        "schemas.models.availability.MOST_INSPECTIONS",
        "engine.models.availability.ring.MOST_PERIODS",
    ],
    "condition: grades": ["schemas.models.condition.problem.MOST_GRADES"],
    "condition: an interval": [
        "schemas.models.condition.problem.MOST_PERIODS",
        "schemas.models.condition.problem.MOST_PERIODS_DEFERRED",
    ],
    "condition: decisions of a policy": ["schemas.models.condition.policy.MOST_DECISIONS"],
    "damage: periods of a cycle": ["engine.models.damage.problem.MOST_PERIODS"],
    "release: faults": ["schemas.models.release.MOST_FAULTS", "schemas.models.release.MOST_RATES"],
    "records or readings": ["schemas.fit.common.MOST_RECORDS"],
    "`count` of a record": ["schemas.fit.lifetimes.MOST_COUNT"],
    "age bands": ["schemas.fit.rate_tables.MOST_BANDS"],
    "states": ["schemas.fit.grades.MOST_STATES"],
    "periods between two readings of a unit": [
        "schemas.fit.grades.MOST_PERIODS_APART",
        "engine.fit.transitions.MOST_ENTRIES",
    ],
    "items of a batch": ["schemas.batches.MOST_ITEMS"],
    "subjects of a roster": ["schemas.planning.rosters.requests.MOST_SUBJECTS"],
    "a roster's problem, times its distinct subjects": ["workers.operations.rosters.state.MOST_QUESTION_BYTES"],
    "visits under a daily capacity": ["engine.planning.rosters.capacity.MOST_VISITS"],
    "id of an item": ["schemas.batches.MOST_ID_LENGTH"],
    "id or other text of a subject": ["schemas.planning.requests.MOST_TEXT_LENGTH"],
    "closures in a calendar": ["schemas.planning.calendars.MOST_CLOSURES"],
    "reach of a plan": ["engine.planning.days.MOST_YEARS"],
    "dated visits of a plan that never ends": ["engine.planning.infinite_horizon.MOST_DATED"],
    "visits in an XLSX export": ["service.exports.sheets.MOST_SHEET_VISITS"],
    "rows of a table in an HTML report": [
        "service.web.reports.document.MOST_ROWS",
        "service.web.reports.document.MOST_SUMMARY_ROWS",
    ],
    "points of a report's cost curve": [
        "service.web.reports.models.curves.MOST_POINTS",
        "service.web.reports.models.curves.MOST_SECONDS",
    ],
    "kinds of warning in a summary of many plans or items": ["service.results.warnings.MOST_KINDS"],
    "file": ["service.imports.table.MOST_BYTES"],
    "rows": ["service.imports.table.MOST_ROWS", "service.imports.table.MOST_LINES"],
    "line of a CSV file": ["service.imports.table.MOST_ROW_CHARACTERS"],
    "workbook, unpacked": [
        "service.imports.table.MOST_UNPACKED_BYTES",
        "service.imports.workbook.MOST_ELEMENTS",
        "service.imports.workbook.MOST_TEXTS",
        "service.imports.workbook.MOST_PARTS",
    ],
    "columns": ["service.imports.table.MOST_COLUMNS"],
    "cell that is read": ["service.imports.table.MOST_CELL_CHARACTERS"],
    "lines above the headings": ["service.imports.sources.MOST_LINES_ABOVE"],
    "workbook's XML": [
        "service.imports.workbook.MOST_DECLARATIONS",
        "service.imports.workbook.MOST_DEPTH",
        "service.imports.workbook.MOST_TAG_BYTES",
    ],
    "sheets searched for the headings": ["service.imports.sources.MOST_SHEETS_SEARCHED"],
    "lines in the quoted cells of one row": ["service.imports.delimited.MOST_LINES_IN_A_ROW"],
    "cells searched for the headings": ["service.imports.headings.MOST_CELLS_SEARCHED"],
    "characters of a heading": ["service.imports.words.MOST_HEADING_CHARACTERS"],
    "rows from which a column's kind is judged": ["service.imports.sources.SAMPLE_LINES"],
    "numbered columns of inspections": ["service.imports.headings.MOST_NUMBERED"],
    "entries of `columns`": ["service.imports.options.MOST_MAPPED"],
    "entries of each list in `codes`": ["service.imports.layouts.events.MOST_CODES"],
    "characters of a warning about a file": ["schemas.files.MOST_WORDS_LENGTH"],
    "rows with misplaced quotation marks": ["service.imports.delimited.MOST_BROKEN_QUOTES"],
    "parts of a multipart body": ["service.imports.forms.MOST_PARTS"],
}


def value_of(name):
    return pkgutil.resolve_name(name) if "." in name else getattr(Settings.model_construct(), name)


def test_every_figure_on_the_page_is_the_one_in_force():
    page = (ROOT / "docs" / "limits.md").read_text()
    stated = {
        what: [float(figure.replace(",", "")) for figure in re.findall(r"\d[\d,]*(?:\.\d+)?(?:e-?\d+)?", limit)]
        for what, limit in re.findall(r"(?m)^\| (.+?) \| (\d.*?) \|", page)
    }
    assert stated == {what: [value_of(name) for name in names] for what, names in SOURCES.items()}


def test_every_limit_on_what_callers_send_is_on_the_page():
    limits = {
        ".".join((*path.relative_to(ROOT).with_suffix("").parts, name)).replace(".__init__", "")
        for package in ("service", "workers", "schemas")
        for path in (ROOT / package).rglob("*.py")
        for name in re.findall(r"(?m)^MOST_\w+", path.read_text())
    }
    assert limits and limits <= {name for names in SOURCES.values() for name in names}
