"""Checks a plan from outside: by the calendar, and by the model's own `evaluate` route."""

import json
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

import holidays
import pytest

from benchmarks.stress.draws import between, distribution, pick
from tests.calls import call
from workers.operations.fanout import run_here
from workers.operations.routes import FAN_OUTS, load_request, prepare

DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WORKDAYS = {"weekdays": WEEK[:5]}
TODAY = date(2027, 3, 1)  # a Monday

PUMP = {
    "lifetime": {"type": "weibull", "shape": 2, "scale": 400},
    "test": {"sensitivity": 0.9},
    "costs": {"inspection": 150, "downtime": 20},
    "horizon": 730,
}
WEARING = {"lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000}, "costs": {"planned": 1, "unplanned": 5}}
TUMOUR = {
    "onset": {"type": "weibull", "shape": 4, "scale": 125},
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.8},
    "horizon": 75,
    "search": {"objective": "detection", "inspections": 5},
}


def on(days):
    """That many days from today."""
    return str(TODAY + timedelta(days))


def body(problem=PUMP, model="hidden-failure", unit="day", **more):
    subject = {} if "subjects" in more else {"subject": {"id": "P", "origin": on(-119)}}
    return {"model": model, "problem": problem, "time_unit": unit, "as_of": str(TODAY), **subject, **more}


def roster(asked):
    request = load_request("rosters", prepare("rosters", json.dumps(asked).encode()).stored)
    rows, rest = run_here(FAN_OUTS["rosters"], request, 25, lambda done, total: None, 90)
    result = {"plans": [json.loads(row) for row in rows], **json.loads(rest)}
    FAN_OUTS["rosters"].result_type.model_validate(result)
    return result


def alone(asked, subject):
    return {**{k: v for k, v in asked.items() if k not in ("subjects", "budget", "capacity")}, "subject": subject}


def day(text):
    return date.fromisoformat(text)


def dates(plan):
    return [day(visit["date"]) for visit in plan["visits"]]


_holidays = cache(holidays.country_holidays)


def is_open(asked, when):
    calendar = asked.get("calendar", {})
    return (
        WEEK[when.weekday()] in calendar.get("weekdays", WEEK)
        and not ("country" in calendar and when in _holidays(calendar["country"], calendar.get("subdivision")))
        and not any(each["first"] <= str(when) <= each["last"] for each in calendar.get("closed", []))
    )


def age(asked, when):
    return (when - day(asked["subject"]["origin"])).days / DAYS[asked["time_unit"]]


def evaluated(asked, visits, then_every=None):
    """The metrics of a schedule on these dates."""
    subject, problem = asked["subject"], {k: v for k, v in asked["problem"].items() if k != "search"}
    name = "onset" if asked["model"] == "screening" else "lifetime"
    ratios = {each: problem[name].get(each, 1) * subject.get(each, 1) for each in ("hazard_ratio", "relative_risk")}
    times = [age(asked, when) for when in visits]
    problem[name] = {**problem[name], **ratios}
    problem["start"] = age(asked, day(asked["as_of"]))
    problem["history"] = [age(asked, day(each)) for each in sorted(subject.get("inspections", []))]
    if asked["model"] == "hidden-failure" and then_every is None:
        problem["horizon"] = times[-1]
    policy = {"times": times, "then_every": then_every and then_every / DAYS[asked["time_unit"]]}
    return call(f"{asked['model']}/evaluate", {**problem, "policy": policy})["metrics"]


def signed(plan, metrics):
    return metrics[plan["objective"]] * (
        -1 if plan["objective"] in ("detection_probability", "expected_lead_time") else 1
    )


def keeps_gaps(asked, visits, overdue_may_wait=False):
    search, unit, today = asked["problem"].get("search", {}), DAYS[asked["time_unit"]], day(asked["as_of"])
    least, most = max(search.get("min_gap", 0) * unit, 1) - 1e-6, search.get("max_gap", 1e9) * unit + 1e-6
    if not visits:
        return True
    seen = [day(each) for each in sorted(asked["subject"].get("inspections", []))][-1:]
    skipped = (today + timedelta(n) for n in range((visits[0] - today).days))
    had_a_chance = any(is_open(asked, when) and [when] != seen for when in skipped)
    is_late = (visits[0] - (seen or [today])[0]).days > most and had_a_chance and not overdue_may_wait
    return (
        visits[0] >= today
        and not is_late
        and all((visits[0] - last).days >= least for last in seen)
        and all(least <= (later - earlier).days <= most for earlier, later in pairwise(visits))
    )


def assert_sound(asked, plan, overdue_may_wait=False):
    """For the models whose policy is a schedule."""
    visits, then_every = dates(plan), plan["then_every_days"]
    assert plan["next_due"] == (str(visits[0]) if visits else None)
    if plan["metrics"] is None or (visits == [day(asked["as_of"])] and plan["visits"][0]["kind"] == "closing_check"):
        return
    assert all(is_open(asked, when) for when in visits)
    assert keeps_gaps(asked, visits, overdue_may_wait)
    assert [visit["time"] for visit in plan["visits"]] == pytest.approx(
        [age(asked, when) for when in visits], rel=1e-12
    )
    assert plan["metrics"] == pytest.approx(evaluated(asked, visits, then_every), rel=1e-7, abs=1e-12)
    value = signed(plan, plan["metrics"])
    for index in {0, len(visits) // 2} if visits else ():
        for edge in {day(plan["visits"][index][side]) for side in ("earliest", "latest")} - {visits[index]}:
            shifted = [*visits[:index], edge, *visits[index + 1 :]]
            assert is_open(asked, edge) and keeps_gaps(asked, shifted, overdue_may_wait)
            assert signed(plan, evaluated(asked, shifted, then_every)) <= value + 0.010001 * abs(value) + 1e-12


def draw(rng):
    """A plan of either model that has a schedule, with any option."""
    unit, scale_days = pick(rng, *DAYS), between(rng, 20, 4000)
    scale, lived = scale_days / DAYS[unit], int(scale_days * rng.uniform(0, 0.7))
    horizon, search = lived / DAYS[unit] + scale * rng.uniform(0.1, 1.5), {}
    gap = (horizon - lived / DAYS[unit]) / between(rng, 2, 12)
    for name, chance, value in (
        ("min_gap", 0.3, gap * rng.uniform(0.3, 0.9)),
        ("max_gap", 0.3, gap * rng.uniform(1.2, 2.5)),
        ("form", 0.15, "periodic"),
        ("until_horizon", 0.15, True),
        ("step", 0.1, gap / 3),
        ("inspections", 0.25, int(rng.integers(1, 8))),
    ):
        if rng.random() < chance:
            search[name] = value
    problem = {"test": {"sensitivity": pick(rng, 1, 0.9, 0.6)}, "horizon": horizon, "search": search}
    if model := pick(rng, None, None, "screening"):
        search["last_at_horizon"] = bool(rng.random() < 0.2)
        search["objective"] = pick(rng, "delay", "detection", "lead_time") if "inspections" in search else "cost"
        problem["onset"] = distribution(rng, scale, may_never_end=True)
        problem["sojourn"] = {"type": "exponential", "mean": gap} if rng.random() < 0.85 else distribution(rng, gap)
        problem["costs"] = {"inspection": 1, "surfaced": between(rng, 10, 300)}
    else:
        problem["lifetime"] = distribution(rng, scale)
        problem["costs"] = {"inspection": 1, "downtime": between(rng, 3, 300) / scale}
        if rng.random() < 0.3:
            del problem["horizon"]
    closed = int(rng.integers(-5, scale_days))
    calendar = pick(rng, {}, WORKDAYS, {"weekdays": ["tue"]}, {**WORKDAYS, "country": "DE"})
    if rng.random() < 0.5:
        calendar = {
            **calendar,
            "closed": [{"first": on(closed), "last": on(closed + int(scale_days * rng.uniform(0, 0.3)))}],
        }
    seen = sorted({on(-int(rng.integers(lived + 1))) for _ in range(rng.integers(3))})
    subject = {"origin": on(-lived), "inspections": seen, "hazard_ratio": pick(rng, 1, 1.7)}
    return body(problem, model or "hidden-failure", unit, calendar=calendar, subject=subject)
