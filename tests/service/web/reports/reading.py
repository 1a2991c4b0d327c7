"""Makes a report in this process, and reads it back as a person would."""

import json
import re
from dataclasses import dataclass
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

from engine.core import Deadline
from service.results.completed import CompletedJob
from service.web.reports import rendering
from workers.operations.fanout import run_here
from workers.operations.routes import FAN_OUTS, ROUTES, load_request, prepare


def finish(route, body=None, seconds=25, **changes):
    """The route's example, or `body`, with `changes` laid over it."""
    stored = prepare(route, json.dumps((body or ROUTES[route].example) | changes).encode()).stored
    request, rows = load_request(route, stored), []
    if route in FAN_OUTS:
        rows, result = run_here(FAN_OUTS[route], request, seconds, lambda *_: None, 90)
    else:
        result = ROUTES[route].run(request, Deadline.after(seconds)).model_dump_json().encode()
    return CompletedJob(route, "*", result, lambda: load_request(route, stored), lambda: rows)


@cache
def example(route):
    """The route's example, solved once for all tests."""
    return finish(route)


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        if self.lasttag != "style":
            self.texts.append(data)


@dataclass
class RenderedReport:
    report: object
    text: str
    size: int

    @property
    def opening(self):
        return f"{self.report.answer} {self.report.summary}"

    @property
    def chart(self):
        return self.report.charts[0]


def read(job):
    """Also checks what must hold of every report."""
    page, picture = (b"".join(render(job)).decode() for render in (rendering.html, rendering.svg))
    parser = _Parser()
    parser.feed(page)
    text, report = " ".join(" ".join(parser.texts).split()), rendering.report(job)
    assert not parser.tags & {"script", "img", "iframe", "a", "object", "form"}
    assert not [name for name in parser.attributes if name.startswith("on") or name in ("src", "style")]
    assert not re.search(r"\b(nan|inf|None\b(?! failed))\b", page)
    assert re.fullmatch(r"[A-Z0-9].*\.", report.answer)
    assert job.engine_version in text
    labels = " ".join(each.text or "" for each in ElementTree.fromstring(picture).iterfind(".//{*}text"))
    assert report.charts[0].x.label in labels
    assert report.charts[0].y.label in labels
    return RenderedReport(report, text, len(page))
