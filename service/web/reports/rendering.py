"""The table of reports, and their layout."""

import base64
import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files

import jinja2
import numpy as np

from service.results.completed import CompletedJob
from service.web.reports import batches, chart, finding_fits, fits, inputs, lifetime_fits, plans, rosters, words
from service.web.reports.document import Report
from service.web.reports.models import groups, verbs
from workers.operations.table import MODELS

_VERBS = ("optimize", "evaluate", "simulate")

REPORTS: dict[str, Callable[[CompletedJob], Report]] = {
    **{f"{model.name}/{verb}": partial(verbs.report, model) for model in MODELS for verb in _VERBS},
    "screening/groups": groups.report,
    "fit/lifetime": lifetime_fits.lifetime,
    "fit/growth": fits.growth,
    "fit/transitions": fits.transitions,
    "fit/rates": fits.rates,
    "fit/multistate": finding_fits.multistate,
    "fit/trend": finding_fits.trend,
    "plans": plans.report,
    "rosters": rosters.report,
    "batches": batches.report,
}

STYLE = files("service.web.reports").joinpath("templates", "report.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}'"

# A saved report keeps this policy in a meta element, where frame-ancestors is not allowed.
_SAVED_POLICY = f"default-src 'none'; style-src {STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'none'"
HTML_POLICY = f"{_SAVED_POLICY}; frame-ancestors 'none'"

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("service.web.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: words.printable(value) if type(value) is str else value,
)


def report(job: CompletedJob) -> Report:
    """What the route's report says, with the parts that all share: how a file was read, inputs and warnings."""
    with np.errstate(all="ignore"):
        own = REPORTS[job.route](job)
    read = getattr(job.result, "read", None)
    return replace(
        own,
        tables=[*own.tables, *inputs.file_tables(read)] if read else own.tables,
        inputs=own.inputs or inputs.rows(job.request, ["read", "file_warnings"]),
        warnings=own.warnings or getattr(job.result, "warnings", ()),
    )


def html(job: CompletedJob) -> list[bytes]:
    """The report as one HTML file, in one piece."""
    page = _TEMPLATES.get_template("report.html").render(
        report=report(job), job=job, chart=chart, style=STYLE, policy=_SAVED_POLICY
    )
    return [page.encode()]


def svg(job: CompletedJob) -> list[bytes]:
    """The report's main chart with its warnings, in one piece."""
    content = report(job)
    return [chart.draw(content.charts[0], warnings=list(map(words.printable, content.warnings))).encode() + b"\n"]
