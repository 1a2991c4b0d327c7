"""The table of reports, and their layout."""

import base64
import hashlib
from collections.abc import Callable
from functools import partial
from importlib.resources import files

import jinja2
import numpy as np

from service.results.completed import CompletedJob
from service.web.reports import batches, chart, fits, plans, rosters, words
from service.web.reports.document import Report
from service.web.reports.models import TELLINGS, groups
from service.web.reports.models import verbs as answers

_VERBS = {"optimize": answers.optimum, "evaluate": answers.evaluation, "simulate": answers.simulation}

REPORTS: dict[str, Callable[[CompletedJob], Report]] = {
    **{f"{model}/{verb}": partial(tell, kind) for model, kind in TELLINGS.items() for verb, tell in _VERBS.items()},
    "screening/groups": groups.report,
    "fit/lifetime": fits.lifetime,
    "fit/growth": fits.growth,
    "fit/transitions": fits.transitions,
    "fit/rates": fits.rates,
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


def report(finished: CompletedJob) -> Report:
    with np.errstate(all="ignore"):
        return REPORTS[finished.route](finished)


def html(finished: CompletedJob) -> list[bytes]:
    page = _TEMPLATES.get_template("report.html").render(
        report=report(finished), finished=finished, chart=chart, style=STYLE, policy=_SAVED_POLICY
    )
    return [page.encode()]


def svg(finished: CompletedJob) -> list[bytes]:
    told = report(finished)
    return [chart.draw(told.charts[0], warnings=list(map(words.printable, told.warnings))).encode() + b"\n"]
