"""The figures of docs/limits.md are those of the code."""

import pkgutil
import re
from pathlib import Path

from workers.settings import Settings

ROOT = Path(__file__).parents[3]

# For each row, its figures in order: a constant, or a setting.
SOURCES = {
    "body": ["body_limit_mb"],
    "time to send a body": ["service.api.bodies.MAX_UPLOAD_SECONDS"],
    "pause in sending a body of over 1 MB": ["service.api.bodies.MAX_STALL_SECONDS"],
    "clients that each have a queue of their own": ["workers.store.keys.SHARDS"],
    "nesting of JSON": ["workers.operations.reading.MAX_NESTING"],
    "largest number": ["schemas.fields.LARGEST"],
    "smallest number, where it must be positive": ["schemas.fields.SMALLEST"],
    "errors listed in one 422": ["schemas.errors.MAX_ERRORS"],
    "`Prefer: wait`": ["service.api.routes.responses.MAX_WAIT_SECONDS"],
    "`Callback-Url`": ["service.api.webhooks.MAX_URL_LENGTH"],
    "tries at a webhook": ["service.api.webhooks.MAX_TRIES"],
    "search or simulation": ["deadline_seconds"],
    "one request, or one item of a batch or roster": ["time_limit_seconds"],
    "planning or assembling a whole batch or roster": ["step_limit_seconds"],
    "memory of a worker process, on Linux": ["worker_memory_mb"],
    "requests of one client": ["rate_limit_per_minute"],
    "unfinished jobs of one client": ["queue_limit"],
    "all the results of a batch or roster": ["result_limit_mb"],
    "keeping a job and its cached result": ["retention_seconds"],
    "keeping a job that has a `programme`": ["programme_retention_seconds"],
    "inspections in a schedule, a search or a record": ["engine.core.schedule.MAX_INSPECTIONS"],
    "`runs` of a simulation": ["schemas.common.MAX_RUNS"],
    "points of a piecewise hazard or other table": ["schemas.distributions.MAX_KNOTS"],
    "components of a mixture, inner ones included": ["schemas.distributions.MAX_COMPONENTS"],
    "multiples of `search.step` in the span searched": ["engine.search.best.MAX_STEPS"],
    "hidden-failure: inspections that `then_every` stands for, up to a horizon": [
        "engine.models.hidden_failure.evaluate.MAX_REPEATS"
    ],
    "screening: tests, with those of `then_every`": ["engine.models.screening.evaluate.MAX_TESTS"],
    "stages: the model": ["schemas.models.stages.MAX_STAGES", "schemas.models.stages.MAX_BRANCHES"],
    "stages: lists": ["schemas.models.stages.MAX_STEPS", "schemas.models.stages.MAX_LEAD_TIMES"],
    "stages: tests that `then_every` stands for": ["engine.models.stages.evaluate.MAX_TESTS"],
    "degradation: one evaluation": ["engine.models.degradation.forward.MAX_WORK"],
    "degradation: onsets one after another": ["engine.models.degradation.renewal.MAX_CYCLES"],
    "degradation: repairs": [
        "schemas.models.degradation.MAX_COEFFICIENTS",
        "schemas.models.degradation.MAX_REPAIRS",
    ],
    "degradation: `intercept` of the test": ["schemas.models.degradation.MAX_INTERCEPT"],
    "availability: a cycle": [
        "schemas.models.availability.MAX_INSPECTIONS",
        "engine.models.availability.reduction.MAX_PERIODS",
    ],
    "condition: grades": ["schemas.models.condition.MAX_GRADES"],
    "condition: an interval": [
        "schemas.models.condition.MAX_PERIODS",
        "schemas.models.condition.MAX_PERIODS_DEFERRED",
    ],
    "condition: decisions of a policy": ["schemas.models.condition.MAX_DECISIONS"],
    "safety: the function": [f"schemas.models.safety.MAX_{name}" for name in ("TESTS", "SUBSYSTEMS", "CHANNELS")],
    "safety: a mission": ["engine.models.safety.problem.MAX_REPEATS", "schemas.models.safety.MAX_HAZARD"],
    "safety: the longest interval": ["schemas.models.safety.MAX_STEPS"],
    "safety: `simulate`": ["engine.models.safety.simulate.MAX_FAILURES"],
    "delay-time: one evaluation": ["engine.models.delay_time.evaluate.MAX_WORK"],
    "damage: periods of a cycle": ["engine.models.damage.problem.MAX_PERIODS"],
    "release: faults": ["schemas.models.release.MAX_FAULTS", "schemas.models.release.MAX_RATES"],
    "surveillance and trend: findings of one subject": ["schemas.findings.MAX_FINDINGS"],
    "surveillance: states": ["schemas.models.surveillance.MAX_STATES"],
    "surveillance: `simulate`": [
        "engine.models.surveillance.simulate.MAX_SIMULATED_FINDINGS",
        "engine.models.surveillance.paths.MAX_MOVES",
    ],
    "records or readings": ["schemas.fit.common.MAX_RECORDS"],
    "`count` of a record": ["schemas.fit.lifetimes.records.MAX_COUNT"],
    "covariates of a lifetime, of `hazard_ratios`, or of a subject": ["schemas.covariates.MAX_COVARIATES"],
    "age bands": ["schemas.fit.rate_tables.MAX_BANDS"],
    "states": ["schemas.fit.grades.MAX_STATES"],
    "periods between two readings of a unit": [
        "schemas.fit.grades.MAX_PERIODS_APART",
        "engine.fit.transitions.MAX_ENTRIES",
    ],
    "multistate: the model": [
        "schemas.models.surveillance.MAX_STATES",
        "schemas.fit.state_readings.MAX_COVARIATES",
        "schemas.fit.state_readings.MAX_PARAMETERS",
    ],
    "multistate: readings, times the square of the number of states": ["schemas.fit.state_readings.MAX_ENTRIES"],
    "multistate and trend: the longest gap between a unit's readings": ["schemas.fit.histories.MAX_GAP_RATIO"],
    "items of a batch": ["schemas.batches.MAX_ITEMS"],
    "subjects of a roster": ["schemas.planning.rosters.requests.MAX_SUBJECTS"],
    "a roster's problem, times its distinct subjects": ["workers.operations.rosters.state.MAX_QUESTION_BYTES"],
    "visits under a daily capacity": ["engine.planning.rosters.capacity.MAX_VISITS"],
    "new assignments to a capacity, while some subjects miss their targets": [
        "workers.operations.rosters.margins.MAX_RETRIES"
    ],
    "id of an item": ["schemas.batches.MAX_ID_LENGTH"],
    "id or other text of a subject": ["schemas.planning.text.MAX_TEXT_LENGTH"],
    "closures in a calendar, or dates that it opens": ["schemas.planning.calendars.MAX_CLOSURES"],
    "`dates` of a capacity": ["schemas.planning.rosters.requests.MAX_CAPACITY_DATES"],
    "`classes`": ["schemas.planning.requests.MAX_CLASSES"],
    "`notice`": ["schemas.planning.requests.MAX_NOTICE"],
    "a subject's `set`": ["schemas.planning.requests.MAX_SET_VALUES", "schemas.planning.requests.MAX_SET_LENGTH"],
    "a subject's `booked` dates": ["schemas.planning.requests.MAX_BOOKED"],
    "`usage`": ["schemas.planning.requests.MAX_USAGE"],
    "`duration`": ["schemas.planning.requests.MAX_DURATION"],
    "`previous`, sent as a result": [
        "schemas.planning.previous.MAX_PREVIOUS_PLANS",
        "schemas.planning.previous.MAX_PREVIOUS_VISITS",
    ],
    "visits of `set-interval`": ["engine.planning.set_interval.MAX_VISITS"],
    "reach of a plan": ["engine.planning.days.MAX_YEARS"],
    "dated visits of a plan that never ends": ["engine.planning.infinite_horizon.MAX_DATED"],
    "visits in an XLSX export": ["service.exports.sheets.MAX_SHEET_VISITS"],
    "rows of a table in an HTML report": [
        "service.web.reports.document.MAX_ROWS",
        "service.web.reports.document.MAX_SUMMARY_ROWS",
    ],
    "points of a report's cost curve": [
        "service.web.reports.models.curves.MAX_POINTS",
        "service.web.reports.models.curves.MAX_SECONDS",
    ],
    "kinds of warning in a summary of many plans or items": ["service.results.warnings.MAX_KINDS"],
    "file": ["service.imports.table.MAX_BYTES"],
    "rows": ["service.imports.table.MAX_ROWS", "service.imports.table.MAX_LINES"],
    "rows of `events`": ["service.imports.table.MAX_EVENT_ROWS"],
    "bad rows of `events` that are listed, beside each subject's first": [
        "service.imports.layouts.event_log.MAX_FURTHER_ERRORS"
    ],
    "line of a CSV file": ["service.imports.table.MAX_ROW_CHARACTERS"],
    "workbook, unpacked": [
        "service.imports.table.MAX_UNPACKED_BYTES",
        "service.imports.workbook.MAX_ELEMENTS",
        "service.imports.workbook.MAX_TEXTS",
        "service.imports.workbook.MAX_PARTS",
    ],
    "columns": ["service.imports.table.MAX_COLUMNS"],
    "cell that is read": ["service.imports.table.MAX_CELL_CHARACTERS"],
    "lines above the headings": ["service.imports.sources.MAX_LINES_ABOVE"],
    "workbook's XML": [
        "service.imports.workbook.MAX_DECLARATIONS",
        "service.imports.workbook.MAX_DEPTH",
        "service.imports.workbook.MAX_TAG_BYTES",
    ],
    "sheets searched for the headings": ["service.imports.sources.MAX_SHEETS_SEARCHED"],
    "lines in the quoted cells of one row": ["service.imports.delimited.MAX_LINES_IN_A_ROW"],
    "cells searched for the headings": ["service.imports.headings.MAX_CELLS_SEARCHED"],
    "characters of a heading": ["service.imports.words.MAX_HEADING_CHARACTERS"],
    "rows from which a column's kind is judged": ["service.imports.sources.SAMPLE_LINES"],
    "numbered columns of inspections": ["service.imports.headings.MAX_NUMBERED"],
    "entries of `columns`, or columns for `set`": ["service.imports.options.MAX_MAPPED"],
    "entries of each list in `codes`": ["service.imports.layouts.events.MAX_CODES"],
    "characters of a warning about a file": ["schemas.files.MAX_SHORT_TEXT_LENGTH"],
    "rows with misplaced quotation marks": ["service.imports.delimited.MAX_BROKEN_QUOTES"],
    "FHIR file": ["service.imports.fhir.bundles.MAX_RESOURCES", "service.imports.fhir.bundles.MAX_BUNDLE_DEPTH"],
    "lines of NDJSON that are not JSON": ["service.imports.fhir.documents.MAX_BROKEN_LINES"],
    "parts of a multipart body": ["service.imports.forms.MAX_PARTS"],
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
        for name in re.findall(r"(?m)^MAX_\w+", path.read_text())
    }
    assert limits and limits <= {name for names in SOURCES.values() for name in names}
