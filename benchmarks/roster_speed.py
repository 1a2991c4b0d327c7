"""Rosters through the service, on loopback: how time and memory grow with the number of subjects."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import orjson

from benchmarks.figures import Figure, peak_megabytes
from tests.service.running import Service, descendants, serve
from workers.settings import Settings

_TODAY = date(2027, 3, 1)
_serial = itertools.count(1)


def _plan(subjects: int, is_constrained: bool) -> dict[str, Any]:
    """A programme that is in no cache."""
    problem = {
        "onset": {"type": "weibull", "shape": 4, "scale": 125 + next(_serial) * 1e-3},
        "sojourn": {"type": "exponential", "mean": 4},
        "test": {"sensitivity": 0.8},
        "horizon": 75,
        "search": {"objective": "detection", "inspections": None if is_constrained else 4, "min_gap": 1},
    }
    calendar = {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "country": "DE"}
    plan = {"model": "screening", "problem": problem, "time_unit": "year", "as_of": str(_TODAY), "calendar": calendar}
    limits = {"budget": {"inspections": 2 * subjects}, "capacity": {"per_day": max(subjects // 1000, 1)}}
    return plan | limits if is_constrained else plan


def _file(subjects: int) -> bytes:
    """A CSV roster in which no two subjects are alike."""
    rng = np.random.default_rng(subjects)
    ages, ratios = rng.integers(50 * 365, 70 * 365, subjects).tolist(), rng.lognormal(0, 0.4, subjects).tolist()
    rows = (f"{n:06},{_TODAY - timedelta(ages[n])},{ratios[n]:.6f}" for n in range(subjects))
    return "\n".join(["id,origin,hazard_ratio", *rows]).encode()


def _seconds(service: Service, subjects: int, is_constrained: bool) -> float:
    """The time from the upload to the last line of the CSV."""
    form = {"file": ("roster.csv", _file(subjects)), "plan": (None, orjson.dumps(_plan(subjects, is_constrained)))}
    began = time.perf_counter()
    job_id = service.post("/v1/rosters", files=form, headers={"Prefer": "respond-async"}).json()["id"]
    while not (job := service.job(job_id, wait=60))["finished_at"]:
        pass
    assert job["status"] == "succeeded" and not job["result"]["errors"], job["error"]
    assert service.get(f"/v1/jobs/{job_id}/result?format=csv").content.count(b"\n") == subjects + 1
    return time.perf_counter() - began


def measure(few: int = 1_000) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, serve(folder, workers=Settings().workers) as service:
        _seconds(service, 20, False)  # loads the holidays
        for name, is_constrained in (("roster", False), ("roster with a budget and a capacity", True)):
            before = service.redis.info("memory")["used_memory"]
            small, large = (_seconds(service, subjects, is_constrained) for subjects in (few, 10 * few))
            time.sleep(0.5)  # Redis frees a finished round in the background
            kept = (service.redis.info("memory")["used_memory"] - before) / (11 * few)
            detail = f"{large:.1f} and {small:.1f} s"
            yield Figure(f"{name}: {10 * few:,} subjects, against {few:,}", large / small, "×", detail, at_most=12)
            yield Figure("  Redis memory kept for a subject", kept / 1024, "kB")
        peak = max(map(peak_megabytes, descendants(service.server.process.pid)))
        yield Figure("largest process in those rosters", peak, "MB", at_most=500)
