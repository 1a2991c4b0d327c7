"""Planning again: its time through the service against planning afresh, and what keeping dates costs in a year."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from benchmarks.clinic import clinic
from benchmarks.figures import Figure
from tests.engine.planning.checks import PUMP, WEARING, WORKDAYS, body, on, roster
from tests.engine.planning.weeks import Plant
from tests.service.running import Service, serve
from workers.settings import Settings

_CHANGED = 100  # one subject in so many


def _fleet(count: int, problem: dict[str, Any], model: str) -> dict[str, Any]:
    subjects = [
        {"id": str(n), "origin": on(-30 - n % 53), "inspections": [on(-1)], "hazard_ratio": 0.5 + n / count}
        for n in range(count)
    ]
    asked: dict[str, Any] = body(problem, model, subjects=subjects, calendar=WORKDAYS)
    return asked


def timed_roster(service: Service, asked: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """The finished job, and the seconds until its result had been fetched."""
    began = time.perf_counter()
    job_id = service.start("rosters", asked)
    while not (job := service.job(job_id, wait=60))["finished_at"]:
        pass
    assert job["status"] == "succeeded" and not job["result"]["errors"], job["error"]
    return job, time.perf_counter() - began


def _a_week_later(asked: dict[str, Any], job: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """The request, and how many have changed: all who were due have come, and others up to 1% have come early."""
    subjects, as_of = asked["subjects"], str(date.fromisoformat(asked["as_of"]) + timedelta(7))
    dates = [plan["next_due"] or "9" for plan in job["result"]["plans"]]
    changed = max(sum(each < as_of for each in dates), len(subjects) // _CHANGED)
    for index in sorted(range(len(subjects)), key=dates.__getitem__)[:changed]:
        subjects[index]["inspections"].append(min(dates[index], as_of))
    return {**asked, "as_of": as_of, "previous": {"job": job["id"]}}, changed


def _speed(service: Service, name: str, asked: dict[str, Any]) -> Figure:
    """In the third week, when those due at once have been seen. A new `as_of` leaves nothing in the cache."""
    asked = {**asked, "programme": name}
    for _ in range(2):
        asked, changed = _a_week_later(asked, timed_roster(service, asked)[0])
    again, afresh = (timed_roster(service, each)[1] for each in (asked, {**asked, "previous": None}))
    detail = f"{again:.1f} and {afresh:.1f} s; {changed} of {len(asked['subjects']):,} changed"
    return Figure(f"{name}: planning again, against afresh", again / afresh, "×", detail, at_most=0.2)


def _shares_lost(result: dict[str, Any], afresh: dict[str, Any]) -> list[float]:
    """How much worse each valve's and pump's objective is than when planned afresh.

    A valve that was never inspected is left out: planned afresh, its `max_gap` begins anew each week.
    """
    return [
        ours["metrics"][ours["objective"]] / fresh["metrics"][ours["objective"]] - 1
        for ours, fresh in zip(result["plans"], afresh["plans"], strict=True)
        if ours["metrics"]
        and (ours["class"] == "pump" or (ours["class"] == "valve" and "inspections" in ours["record"]))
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
        timed_roster(service, clinic(8, seed=1))  # loads the holidays
        yield _speed(service, "screening", clinic(400))
        yield _speed(service, "hidden-failure", _fleet(2_000, PUMP, "hidden-failure"))
        yield _speed(
            service,
            "the same with a capacity",
            _fleet(2_000, PUMP, "hidden-failure") | {"capacity": {"per_day": 150}, "until": on(90)},
        )
        yield _speed(service, "replacement", _fleet(2_000, WEARING, "replacement"))
    yield from _stability()
