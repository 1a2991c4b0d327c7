"""An asset list and its work orders in CSV, read as the service reads an upload: how time and memory grow."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta

import httpx
import numpy as np
import orjson

from benchmarks.figures import Figure, peak_megabytes
from service.imports.forms import prepare_form
from workers.operations.routes import unpack

_TODAY = date(2027, 3, 1)
_EVENTS_EACH, _LEVELS_EACH = 10, 5
_FINDINGS = {"OK": 0.9, "FAIL": 0.03, "BROKE": 0.02, "NEW": 0.02, "CANC": 0.03}
_CODES = {"passed": ["OK"], "found_failed": ["FAIL"], "failed": ["BROKE"], "renewed": ["NEW"], "ignored": ["CANC"]}
_FIT = {"time_unit": "day", "as_of": str(_TODAY), "codes": _CODES}
_PLANS = {"rosters": {**_FIT, "model": "set-interval", "problem": {"every": 1, "unit": "year"}}, "fit/lifetime": _FIT}
_RULE = {"rate": {"mean": -0.1, "sd": 0.05}, "noise": 0.2, "limit": 5, "direction": "falling", "search": {"max_gap": 5}}
_TREND = {"time_unit": "year", "as_of": str(_TODAY), "model": "trend", "problem": _RULE}
_CASES = (("rosters", False), ("fit/lifetime", False), ("rosters", True))


def _form(route: str, subjects: int, has_levels: bool) -> tuple[str, bytes]:
    """The content type and the body. The events are shuffled, and each has its own order number and time of day."""
    rng = np.random.default_rng(subjects)
    days = [f"{_TODAY - timedelta(age):%d.%m.%Y}" for age in range(6_000)]
    ages = rng.integers(1_000, len(days), subjects)
    assets = (f"P-{n:06},{days[age]},{1 - n % 50 / 100}" for n, age in enumerate(ages.tolist()))
    owners = rng.permutation(np.repeat(np.arange(subjects), _LEVELS_EACH if has_levels else _EVENTS_EACH))
    findings = rng.choice(list(_FINDINGS), owners.size, p=list(_FINDINGS.values()))
    if has_levels:
        findings = rng.uniform(6, 30, owners.size).round(4)
    columns = (owners, rng.integers(0, ages[owners]), rng.integers(0, 24 * 60, owners.size), findings)
    events = (
        f"{4_000_000 + order},P-{n:06},{days[age]} {minute // 60:02}:{minute % 60:02}:00,{finding}"
        for order, (n, age, minute, finding) in enumerate(zip(*(each.tolist() for each in columns), strict=True))
    )
    files = {
        "file": "\n".join(["Asset,Installed,Usage", *assets]).encode(),
        "events": "\n".join(["Order,Asset,Completed,Result", *events]).encode(),
        "plan": orjson.dumps(_TREND if has_levels else _PLANS[route]),
    }
    request = httpx.Request("POST", "/", files=files)
    return request.headers["content-type"], request.read()


def _read(route: str, content_type: str, body: bytes) -> tuple[float, float, int]:
    """The processor's seconds, the peak megabytes, and the number of events that were read."""
    began = time.process_time()
    submission = prepare_form(route, content_type, body)
    seconds, peak = time.process_time() - began, peak_megabytes(os.getpid())
    request = orjson.loads(unpack(submission.stored))
    return seconds, peak, request.get("source", request)["read"]["events"]["rows"]


def _in_a_new_process(route: str, subjects: int, has_levels: bool) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak, events = pool.submit(_read, route, *_form(route, subjects, has_levels)).result()
    assert events == subjects * (_LEVELS_EACH if has_levels else _EVENTS_EACH)
    return seconds, peak


def measure(few: int = 10_000) -> Iterator[Figure]:
    for route, has_levels in _CASES:
        (small, _), (large, peak) = (_in_a_new_process(route, count, has_levels) for count in (few, 10 * few))
        rows = f"{10 * few * _LEVELS_EACH:,} levels" if has_levels else f"{10 * few * _EVENTS_EACH:,} events"
        what = f"{route}: reading {rows}, against a tenth"
        yield Figure(what, large / small, "×", f"{large:.1f} and {small:.1f} s", at_most=12)
        yield Figure("  the process that reads them", peak, "MB", at_most=500)
