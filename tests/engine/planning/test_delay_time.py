"""Plans at one interval for ever, and the limits that hold on their real dates."""

from collections import Counter
from itertools import pairwise

import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import TODAY, WORKDAYS, body, dates, day, is_open, on, roster
from tests.service.web.reports.reading import finish, read

PLANT = {
    "defect_rate": 0.05,
    "delay": {"type": "weibull", "shape": 2, "scale": 60},
    "costs": {"inspection": 600, "repair": 150, "failure": 2000},
}
COMPONENT = {
    "onset": {"type": "weibull", "shape": 2, "scale": 400},
    "delay": {"type": "gamma", "shape": 2, "scale": 30},
    "costs": {"inspection": 1, "repair": 10, "failure": 100},
}
TARGET = {"metric": "detection_probability", "at_least": 0.95}  # met up to an interval of 23.8
TARGETED = {**PLANT, "search": {"target": TARGET}}
UNPRICED = {name: value for name, value in TARGETED.items() if name != "costs"}
LIMITED = {**PLANT, "search": {"max_interval": 23.9}}


def asking(problem=PLANT, own=None, **more):
    subject = {"id": "P", "origin": on(-119), "inspections": [on(-5)], **(own or {})}
    return body(problem, "delay-time", subject=subject, **more)


def planned(problem=PLANT, own=None, **more):
    return call("plans", asking(problem, own, **more))


def gaps(visits, last=-5):
    return [(later - earlier).days for earlier, later in pairwise([day(on(last)), *visits])]


def metrics(problem, interval):
    plain = {name: value for name, value in problem.items() if name != "search"}
    return call("delay-time/evaluate", {**plain, "policy": {"interval": interval}})["metrics"]


@pytest.mark.parametrize("problem", [PLANT, COMPONENT])
def test_visits_follow_the_last_inspection_at_the_best_whole_number_of_days(problem):
    plan = planned(problem)
    every = min(range(10, 70), key=lambda days: metrics(problem, days)["cost_rate"])
    assert set(gaps(dates(plan))) == {every} and plan["status"] == "due"
    assert plan["then_every_days"] == plan["fixed_interval"]["every_days"] == every
    assert plan["policy"] == {"interval": every} and plan["metrics"] == metrics(problem, every)
    assert plan["visits"][1]["earliest"] < plan["visits"][1]["date"] < plan["visits"][1]["latest"]


def test_the_stop_for_an_inspection_lies_between_visits_but_not_before_the_first():
    problem = {**PLANT, "inspection_time": 2}
    plan = planned(problem, {"origin": on(0), "inspections": []})
    interval = plan["policy"]["interval"]
    assert gaps(dates(plan), 0)[:3] == [interval, interval + 2, interval + 2]
    assert plan["then_every_days"] == interval + 2 and plan["metrics"] == metrics(problem, interval)
    assert set(gaps(dates(planned({**LIMITED, "inspection_time": 2})))) == {23}


def test_a_subjects_risk_multiplies_the_defect_rate_or_the_hazard_of_the_onset():
    assert dates(planned(own={"hazard_ratio": 2, "relative_risk": 3})) == dates(planned({**PLANT, "defect_rate": 0.3}))
    sooner = {**COMPONENT, "onset": {**COMPONENT["onset"], "scale": 200}}
    assert dates(planned(COMPONENT, {"hazard_ratio": 4})) == dates(planned(sooner)) != dates(planned(COMPONENT))


def test_usage_stretches_the_interval_but_not_the_legal_limit():
    assert planned(TARGETED, {"usage": 0.5})["then_every_days"] == 47
    assert planned(LIMITED, {"usage": 0.5})["then_every_days"] == 23


def test_nothing_is_due_if_inspecting_does_not_pay():
    plan = planned({**PLANT, "defect_rate": 1e-4})
    assert plan["status"] == "nothing_due" and plan["policy"] == {"interval": None} and not plan["visits"]


@pytest.mark.parametrize("problem", [TARGETED, UNPRICED, LIMITED])
def test_a_limit_holds_on_open_days_and_in_every_window(problem):
    asked = asking(problem, calendar={**WORKDAYS, "country": "DE", "closed": [{"first": on(60), "last": on(75)}]})
    plan = call("plans", asked)
    visits = dates(plan)
    assert max(gaps(visits)) == 23 and all(is_open(asked, each) for each in visits)
    assert not [each for each in plan["warnings"] if "holidays" not in each]
    for index, visit in enumerate(plan["visits"]):
        for side in ("earliest", "latest"):
            assert max(gaps([*visits[:index], day(visit[side]), *visits[index + 1 :]])) <= 23


def test_a_target_can_set_a_shortest_gap_too():
    target = {"metric": "cost_rate", "at_most": metrics(PLANT, 38)["cost_rate"]}
    plan = planned({**PLANT, "search": {"target": target}}, calendar={"weekdays": ["tue"]})
    assert all(metrics(PLANT, gap)["cost_rate"] <= target["at_most"] for gap in set(gaps(dates(plan))))
    rarely = {**PLANT, "search": {"target": {"metric": "inspection_rate", "at_most": 1 / 79.5}}}
    assert min(gaps(dates(planned(rarely, calendar=WORKDAYS)))) == 80


def test_where_a_limit_cannot_hold_the_plan_says_so():
    late = planned(TARGETED, {"inspections": [on(-40)]})
    assert late["status"] == "overdue" and late["next_due"] == str(TODAY)
    assert any("later than the target allows" in each for each in late["warnings"])
    closed = planned(LIMITED, calendar={"closed": [{"first": on(30), "last": on(69)}]})
    assert sorted(gaps(dates(closed)))[-2:] == [23, 41]
    assert any('41 days apart, but "max_interval" allows 23' in each for each in closed["warnings"])


@pytest.mark.parametrize("closed", [[], [{"first": on(100), "last": on(139)}]])
def test_a_limit_holds_around_a_booked_date_and_when_planning_again(closed):
    calendar = {**WORKDAYS, "closed": closed}
    first = planned(TARGETED, {"booked": [on(30)]}, calendar=calendar)
    assert day(on(30)) in dates(first) and len(first["visits"]) > 100
    assert sum(gap > 23 for gap in gaps(dates(first))) == len(closed)
    assert dates(planned(TARGETED, {"booked": [on(30)]}, calendar=calendar, previous=first)) == dates(first)
    again = planned(TARGETED, {"inspections": [on(1)]}, calendar=calendar, as_of=on(2), previous=first)
    assert sum(gap > 23 for gap in gaps(dates(again), 1)) == len(closed) and len(again["visits"]) > 100


def test_a_plan_stops_at_ended_and_is_listed_up_to_until():
    assert [each["date"] for each in planned(LIMITED, {"ended": on(64)})["visits"]] == [on(18), on(41)]
    assert [each["date"] for each in planned(LIMITED, until=on(64))["visits"]] == [on(18), on(41), on(64)]


def test_capacity_moves_visits_earlier_and_never_past_the_limit():
    classes = {name: {"model": "delay-time", "problem": each} for name, each in (("a", TARGETED), ("b", UNPRICED))}
    subjects = [{"id": f"L{n}", "class": "ab"[n % 2], "origin": on(-119), "inspections": [on(-5)]} for n in range(8)]
    asked = {"classes": classes, "subjects": subjects, "time_unit": "day", "as_of": on(0), "until": on(90)}
    plans = roster({**asked, "calendar": WORKDAYS, "capacity": {"per_day": 1}})["plans"]
    assert set(Counter(each for plan in plans for each in dates(plan)).values()) == {1}
    assert all(max(gaps([*dates(plan), day(on(90))])) <= 23 for plan in plans)


@pytest.mark.parametrize(
    ("problem", "pointer"),
    [
        ({**PLANT, "search": {"max_interval": 0.5}}, "/problem/search/max_interval"),
        ({**LIMITED, "inspection_time": 23}, "/problem/search/max_interval"),
        ({**PLANT, "search": {"target": {**TARGET, "at_least": 0.99999}}}, "/problem/search/target"),
        ({**PLANT, "costs": {"inspection": 0, "failure": 1}}, "/problem/costs/inspection"),
    ],
)
def test_refusals(problem, pointer):
    assert list(refusals("plans", asking(problem))) == [pointer]


@pytest.mark.parametrize("problem", [UNPRICED, COMPONENT, {**PLANT, "defect_rate": 1e-4}])
def test_the_report_of_a_plan_has_the_subjects_curve(problem):
    report = read(finish("plans", asking(problem))).report
    assert report.charts[-1].title.endswith("against the inspection interval")
