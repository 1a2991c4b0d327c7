"""Planning again: its time through the service against planning afresh, and what keeping dates costs in a year."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from benchmarks.clinic import TODAY, clinic
from benchmarks.figures import Figure
from tests.engine.planning.checks import PUMP, WORKDAYS, body, on, roster
from tests.engine.planning.weeks import Plant
from tests.service.running import Service, serve
from workers.settings import Settings

_WEARING = {"lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000}, "costs": {"planned": 1, "unplanned": 5}}
_CHANGED = 100  # one subject in so many


def _fleet(count: int, problem: dict[str, Any], model: str) -> dict[str, Any]:
    subjects = [
        {"id": str(n), "origin": on(-30 - n % 97), "inspections": [on(-1)], "hazard_ratio": 0.5 + n / count}
        for n in range(count)
    ]
    asked: dict[str, Any] = body(problem, model, subjects=subjects, calendar=WORKDAYS)
    return asked


def _timed(service: Service, asked: dict[str, Any]) -> tuple[dict[str, Any], float]:
    began = time.perf_counter()
    job_id = service.start("rosters", asked)
    while not (job := service.job(job_id, wait=60))["finished_at"]:
        pass
    assert job["status"] == "succeeded" and not job["result"]["errors"], job["error"]
    return job, time.perf_counter() - began


def _speed(service: Service, name: str, asked: dict[str, Any]) -> Figure:
    """A week later, so that nothing is in the cache. Those who were due have come, and more up to 1% came unasked."""
    asked = {**asked, "programme": name}
    first, _ = _timed(service, asked)
    subjects, as_of = asked["subjects"], TODAY + timedelta(7)
    dates = [plan["next_due"] or "9" for plan in first["result"]["plans"]]
    soonest = sorted(range(len(subjects)), key=dates.__getitem__)[: len(subjects) // _CHANGED]
    for index in soonest:
        subjects[index]["inspections"].append(min(dates[index], str(as_of)))
    later = {**asked, "as_of": str(as_of)}
    job, again = _timed(service, {**later, "previous": {"job": first["id"]}})
    afresh = _timed(service, later)[1]
    detail = f"{again:.1f} and {afresh:.1f} s; {job['result']['totals']['changes']['missed']} no-shows besides"
    return Figure(
        f"planning {len(subjects):,} of {name} again, against afresh", again / afresh, "×", detail, at_most=0.2
    )


def _shares_lost(result: dict[str, Any], afresh: dict[str, Any]) -> list[float]:
    """For each subject with a schedule or a replacement: how much worse its objective is than when planned afresh."""
    pairs = [(ours, fresh) for ours, fresh in zip(result["plans"], afresh["plans"], strict=True) if ours["metrics"]]
    return [
        ours["metrics"][name] / fresh["metrics"][name] - 1
        for ours, fresh in pairs
        if (name := ours["objective"]) != "intervals_lost"
    ]


def _stability() -> Iterator[Figure]:
    plant, totals, shares, unsteady, last = Plant(seed=0), Counter[str](), list[float](), 0, dict[str, Any]()
    for week in range(52):
        afresh, result = roster({**plant.request(), "previous": None}), plant.plan()
        dates = {plan["subject"]: {visit["date"] for visit in plan["visits"]} for plan in afresh["plans"]}
        unsteady += sum(day >= str(plant.today) and day not in dates[name] for name in last for day in last[name])
        totals.update(result["totals"]["changes"])
        shares, last = shares + _shares_lost(result, afresh), dates
        plant.live_a_week(week)
    detail = f"{totals['missed']} of them missed; {totals['kept']} kept, {totals['made']} made"
    yield Figure("dates moved in 52 weeks", totals["moved"], "", detail)
    yield Figure("  when each week is planned afresh, besides those missed", unsteady, "")
    yield Figure(
        "  mean cost of keeping dates", 100 * sum(shares) / len(shares), "%", f"at most {100 * max(shares):.2f}%"
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, serve(folder, workers=Settings().workers) as service:
        _timed(service, clinic(8, seed=1))  # loads the holidays
        yield _speed(service, "screening", clinic(400))
        yield _speed(service, "hidden-failure", _fleet(2_000, PUMP, "hidden-failure"))
        yield _speed(
            service,
            "the same with a capacity",
            _fleet(2_000, PUMP, "hidden-failure") | {"capacity": {"per_day": 150}, "until": on(90)},
        )
        yield _speed(service, "replacement", _fleet(2_000, _WEARING, "replacement"))
    yield from _stability()
