"""Runs a mixed programme week after week, as a plant would, and checks each week's plan from outside."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

import numpy as np
from dateutil.relativedelta import relativedelta

from tests.engine.planning.checks import TODAY, WEEK, WORKDAYS, dates, day, is_open, roster

MIN_GAP, MAX_GAP = 10, 50
CLASSES = {
    "valve": {
        "model": "hidden-failure",
        "problem": {
            "lifetime": {"type": "weibull", "shape": 2, "scale": 500},
            "test": {"sensitivity": 0.9},
            "costs": {"inspection": 150, "downtime": 40},
            "horizon": 700,
            "search": {"min_gap": MIN_GAP, "max_gap": MAX_GAP},
        },
    },
    "pump": {
        "model": "replacement",
        "problem": {
            "lifetime": {"type": "weibull", "shape": 2.5, "scale": 300},
            "costs": {"planned": 1, "unplanned": 5},
        },
    },
    "crane": {"model": "set-interval", "problem": {"every": 2, "unit": "month", "lead": 5}},
    "hoist": {"model": "set-interval", "problem": {"every": 4, "unit": "week"}},
}
INTERVALS = {"crane": relativedelta(months=2), "hoist": relativedelta(weeks=4)}
CAPACITY = {"per_day": 2, "weekdays": {"fri": 1}}
NO_SHOWS, NEWCOMERS, DEATHS, BOOKINGS = 0.1, 0.25, 0.1, 0.2  # the first for each visit, the others for each week
CLOSURE_WEEK = 20


def places(asked, when):
    capacity = asked["capacity"]
    return capacity.get("dates", {}).get(
        str(when), capacity.get("weekdays", {}).get(WEEK[when.weekday()], capacity["per_day"])
    )


def assert_within_capacity(asked, result):
    """Only visits that are booked or within the notice may fill a day beyond its places, or fall on a closed one."""
    durations = {subject["id"]: subject.get("duration", 1) for subject in asked["subjects"]}
    load, free = Counter(), set()
    for plan in result["plans"] + result["carried"]:
        for visit in plan["visits"]:
            load[visit["date"]] += durations.get(plan["subject"], 1)
            if not visit.get("booked") and (day(visit["date"]) - day(asked["as_of"])).days >= asked.get("notice", 0):
                free.add(visit["date"])
    for when in free:
        assert load[when] <= places(asked, day(when)) + 1e-9 and is_open(asked, day(when)), when


def assert_within_gaps(subject, plan):
    last = max(subject["inspections"], default=None)
    visits = [(day(each["date"]), each.get("booked")) for each in plan["visits"]]
    if subject["class"] in INTERVALS:
        for (before, _), (after, booked) in pairwise([(day(last or subject["origin"]), None), *visits]):
            assert after <= before + INTERVALS[subject["class"]] or booked or plan["status"] == "overdue"
    elif subject["class"] == "valve":
        for index, ((before, fixed), (after, booked)) in enumerate(pairwise([(last and day(last), True), *visits])):
            if before is not None and not (booked and fixed):
                assert (after - before).days >= MIN_GAP
                assert (after - before).days <= MAX_GAP or (index == 0 and plan["status"] == "overdue")


@dataclass
class Plant:
    seed: int
    size: int = 28
    options: dict = field(default_factory=dict)
    weeks_listed: int | None = 10

    def __post_init__(self):
        self.rng, self.today = np.random.default_rng(self.seed), TODAY
        self.subjects, self.closed, self.result = {}, [], None
        self.made, self.retired_ids = set(), set()
        for _ in range(self.size):
            self.add_subject(int(self.rng.integers(30, 140)))

    def add_subject(self, age):
        name, number = list(CLASSES)[len(self.subjects) % len(CLASSES)], len(self.subjects)
        seen = [str(self.today - timedelta(int(self.rng.integers(1, 20))))] if age and name != "pump" else []
        subject = {"id": f"{name}-{number}", "class": name, "origin": str(self.today - timedelta(age))}
        own = {"hazard_ratio": round(self.rng.uniform(0.7, 1.5), 2)} if name in ("valve", "pump") else {}
        self.subjects[subject["id"]] = {**subject, **own, "inspections": seen, "booked": []}

    def request(self):
        until = self.weeks_listed and str(self.today + timedelta(weeks=self.weeks_listed))
        return {
            "programme": "plant",
            "classes": CLASSES,
            "time_unit": "day",
            "as_of": str(self.today),
            "until": until,
            "calendar": {**WORKDAYS, "closed": self.closed},
            "capacity": CAPACITY,
            "subjects": list(self.subjects.values()),
            "previous": self.result,
            **self.options,
        }

    def plan(self):
        """This week's result, checked against the limits and against the ids of all earlier weeks."""
        asked, before = self.request(), visits_by_id(self.result) if self.result else {}
        self.result = result = roster(asked)
        assert not result["errors"]
        assert_within_capacity(asked, result)
        for plan in result["plans"]:
            subject = self.subjects[plan["subject"]]
            assert_within_gaps(subject, plan)
            due = {each for each in subject["booked"] if str(self.today) <= each < subject.get("ended", "9")}
            assert {each for each in due if each <= (asked["until"] or "9")} <= {str(each) for each in dates(plan)}
        now, cancelled = visits_by_id(result), {each["id"] for each in result["cancelled"]}
        assert len(now) == result["totals"]["visits"] and not now.keys() & (self.retired_ids | self.made)
        assert before.keys() - now.keys() - self.made == cancelled
        for name in now.keys() & before.keys():
            assert now[name]["revision"] == before[name]["revision"] + (now[name]["date"] != before[name]["date"])
        self.retired_ids |= cancelled
        return result

    def live_a_week(self, week):
        rng, self.today = self.rng, self.today + timedelta(7)
        for plan in self.result["plans"]:
            subject = self.subjects[plan["subject"]]
            for visit in plan["visits"]:
                if visit["date"] >= str(self.today) or rng.random() < NO_SHOWS:
                    break
                self.made.add(visit["id"])
                if visit["kind"] == "inspection":
                    subject["inspections"] = [*subject["inspections"], visit["date"]]
                else:
                    subject |= {"origin": visit["date"], "inspections": []}
        alive = [each for each in self.subjects.values() if "ended" not in each]
        if rng.random() < DEATHS:
            alive.pop(rng.integers(len(alive)))["ended"] = str(self.today - timedelta(1))
        if rng.random() < BOOKINGS:
            alive[rng.integers(len(alive))]["booked"] = [str(self.today + timedelta(int(rng.integers(3, 30))))]
        if rng.random() < NEWCOMERS:
            self.add_subject(0)
        if week == CLOSURE_WEEK:
            self.closed = [{"first": str(self.today + timedelta(2)), "last": str(self.today + timedelta(11))}]


def visits_by_id(result):
    return {visit["id"]: visit for plan in result["plans"] + result["carried"] for visit in plan["visits"]}
