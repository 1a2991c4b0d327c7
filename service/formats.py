"""The table of formats in which a result can be had, over HTTP and from `nextcheck run`."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from schemas.jobs import Failure
from service.exports import calendar, changes, sheets, tables
from service.exports.fhir import collection, transaction
from service.results import warnings
from service.results.completed import CompletedJob
from service.web.reports import rendering
from workers.operations.routes import FAN_OUTS, ROUTES
from workers.operations.table import OPERATIONS

_PLAN_ROUTES = ("plans", "rosters")


@dataclass(frozen=True)
class Format:
    name: str
    media_type: str
    routes: Collection[str]
    render: Callable[[CompletedJob], Iterable[bytes]]
    """Gives the content in pieces. It may raise `Failure` only before the first."""
    extension: str | None = None
    """The extension of the file that a browser saves; None for a format that it shows."""
    policy: str = "default-src 'none'; frame-ancestors 'none'"
    """Its content security policy."""


# For a route, the first row of each name counts.
FORMATS = (
    Format("json", "application/json", ROUTES, CompletedJob.json),
    Format("ndjson", "application/x-ndjson", FAN_OUTS, CompletedJob.ndjson, "ndjson"),
    Format("csv", "text/csv", ("batches",), tables.batch_csv, "csv"),
    Format("csv", "text/csv", _PLAN_ROUTES, sheets.subjects_csv, "csv"),
    Format("visits", "text/csv", _PLAN_ROUTES, sheets.visits_csv, "csv"),
    Format("xlsx", sheets.XLSX, _PLAN_ROUTES, sheets.workbook, "xlsx"),
    Format("ics", "text/calendar", _PLAN_ROUTES, calendar.events, "ics"),
    Format("fhir", "application/fhir+json", _PLAN_ROUTES, collection.bundle),
    Format("fhir-transaction", "application/fhir+json", _PLAN_ROUTES, transaction.bundle),
    Format("changes", "text/csv", _PLAN_ROUTES, changes.changes_csv, "csv"),
    Format("csv", "text/csv", OPERATIONS, tables.fields_csv, "csv"),
    Format("html", "text/html", rendering.REPORTS, rendering.html, policy=rendering.HTML_POLICY),
    Format("svg", "image/svg+xml", rendering.REPORTS, rendering.svg),
    Format("warnings", "text/plain", ROUTES, warnings.as_text),
)


def choose(route: str, name: str | None, accept: str = "") -> Format:
    """The format of that name, or else the best for the Accept header. Raises a 406 if the route has no such format."""
    offered = [each for each in FORMATS if route in each.routes]
    if name is not None:
        chosen = next((each for each in offered if each.name == name), None)
    else:
        weights = _weights(accept or "*/*")
        best = max(offered, key=lambda each: _preference(each.media_type, weights))
        chosen = best if _preference(best.media_type, weights)[0] > 0 else None
    if chosen is None:
        names = ", ".join(dict.fromkeys(each.name for each in offered))
        raise Failure.of(406, f"The result of {route} does not come in that format: ask for one of {names}.")
    return chosen


def _weights(accept: str) -> dict[str, float]:
    weights = {}
    for entry in accept.lower().split(","):
        media_range, *parameters = (part.strip() for part in entry.split(";"))
        try:
            weights[media_range] = next((float(each[2:]) for each in parameters if each.startswith("q=")), 1.0)
        except ValueError:
            continue
    return weights


def _preference(media_type: str, weights: dict[str, float]) -> tuple[float, int]:
    """The weight of the narrowest range that holds it, and how narrow that is."""
    ranges = ("*/*", media_type.partition("/")[0] + "/*", media_type)
    return next(((weights[ranges[rank]], rank) for rank in (2, 1, 0) if ranges[rank] in weights), (0.0, 0))
