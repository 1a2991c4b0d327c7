"""Plans and rosters from findings. Expected dates come from the models' own routes, or from counting days."""

import tracemalloc
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest

from schemas.planning.rosters.requests import RosterRequest
from tests.calls import call, refusals
from tests.engine.planning.checks import PUMP, TODAY, WORKDAYS, body, day, is_open, on, roster
from tests.engine.planning.weeks import assert_within_capacity, visits_by_id
from workers.operations.rosters.notes import Decisions
from workers.operations.rosters.state import RosterState

BORN = on(-20_000)
MOVES = {"a b": 0.2, "b a": 0.1, "b c": 0.4, "a dead": 0.02, "b dead": 0.02, "c dead": 0.03}
GRADED = {
    "states": ["a", "b", "c", "dead"],
    "rates": [dict(zip(("from", "to", "rate"), (*move.split(), rate), strict=True)) for move, rate in MOVES.items()],
    "misreadings": [{"state": "b", "seen": "a", "probability": 0.1}, {"state": "c", "seen": "b", "probability": 0.02}],
    "act_on": ["c"],
    "evident": ["dead"],
    "search": {"target": {"metric": "risk", "at_most": 0.05}},
}
# The level rises by 1 a day and the target is its median, so a reading of −d − 0.5 today is due in d days.
COUNTDOWN = {"rate": {"mean": 1, "sd": 0}, "noise": 30, "limit": 0, "search": {"target": {"at_most": 0.5}}}
WALL = {
    "rate": {"mean": -0.2, "sd": 0.08},
    "volatility": 0.05,
    "noise": 0.1,
    "limit": 8,
    "direction": "falling",
    "search": {"target": {"at_most": 0.01}},
}


def found(*pairs, **more):
    entries = [{"date": on(days), "finding" if isinstance(value, str) else "level": value} for days, value in pairs]
    return {"origin": BORN, "findings": entries, **more}


def graded(subject, problem=GRADED, **more):
    return body(problem, "surveillance", "year", subject=subject, **more)


def due_in(days, name=None, **more):
    return found((-1, -days - 1.5), id=name, **more)


def counting(subjects, per_day=1, problem=COUNTDOWN, **more):
    subjects = [{**each, "id": each.get("id") or f"s{number}"} for number, each in enumerate(subjects)]
    return body(problem, "trend", subjects=subjects, capacity={"per_day": per_day}, **more)


def with_gap(problem, max_gap):
    return {**problem, "search": {**problem["search"], "max_gap": max_gap}}


def days_of(result):
    return [(day(plan["next_due"]) - TODAY).days for plan in result["plans"]]


def evaluated(asked, when):
    subject, year = asked["subject"], 365.25 / asked["subject"].get("usage", 1)

    def age(date):
        return (day(date) - day(subject["origin"])).days / year

    history = [
        {"time": age(each["date"])} | {k: v for k, v in each.items() if k != "date"} for each in subject["findings"]
    ]
    problem = {name: value for name, value in asked["problem"].items() if name != "search"}
    if "hazard_ratio" in subject:
        problem["hazard_ratio"] = subject["hazard_ratio"]
    own = {"history": history, "start": age(asked["as_of"]), "policy": {"time": age(str(when))}}
    return call(f"{asked['model']}/evaluate", problem | own)["metrics"]


@pytest.mark.parametrize("seed", range(12))
def test_the_visit_is_on_the_last_open_day_within_the_limit(seed):
    rng = np.random.default_rng(seed)
    ago, usage = sorted(-rng.choice(900, 3, replace=False) - 20), float(rng.choice([0.5, 1, 1]))
    if seed % 2:
        subject = found(
            *zip(map(int, ago), (rng.normal(9.6, 0.08, 3) - 0.2 * np.array(ago) / 365).tolist(), strict=True)
        )
        asked = body(WALL, "trend", "year", subject=subject | {"usage": usage}, calendar=WORKDAYS)
    else:
        subject = found((-3, "a"), *((int(each), str(rng.choice(["a", "b"]))) for each in ago), usage=usage)
        asked = graded(subject | {"hazard_ratio": float(rng.uniform(0.5, 2))}, calendar=WORKDAYS)
    plan, limit = call("plans", asked), asked["problem"]["search"]["target"]["at_most"]
    [visit], due = plan["visits"], day(plan["next_due"])
    following = next(due + timedelta(n) for n in range(1, 9) if is_open(asked, due + timedelta(n)))
    assert (plan["status"], plan["objective"], plan["fixed_interval"]) == ("due", "risk", None)
    assert is_open(asked, due) and visit["earliest"] <= visit["date"] == visit["latest"]
    assert plan["policy"] == {"time": visit["time"]}
    assert plan["metrics"]["risk"] == pytest.approx(evaluated(asked, due)["risk"], rel=1e-9)
    assert plan["metrics"]["risk"] <= limit < evaluated(asked, following)["risk"]


def test_the_time_unit_and_the_order_of_the_findings_change_nothing():
    subject = found((-700, "a"), (-300, "b"), (-10, "a"))
    weekly = {**GRADED, "rates": [{**each, "rate": each["rate"] * 7 / 365.25} for each in GRADED["rates"]]}
    shuffled = {**subject, "findings": subject["findings"][::-1]}
    first, second = call("plans", graded(subject)), call("plans", graded(shuffled, weekly) | {"time_unit": "week"})
    assert first["next_due"] == second["next_due"]
    assert first["metrics"]["risk"] == pytest.approx(second["metrics"]["risk"], rel=1e-9)
    assert call("plans", graded(shuffled))["record"] == first["record"]


NEVER = {**GRADED, "search": {"target": {"at_most": 0.99}}}
SHOWS = {**GRADED, "evident": ["c", "dead"]}


@pytest.mark.parametrize(
    ("asked", "status", "due", "warning"),
    [
        (graded(found((-5, "c"))), "act_now", 0, "over its limit"),
        (graded(found((0, "c"))), "act_now", 1, "over its limit"),
        (graded(found((-5, "c")), notice=10), "act_now", 10, "over its limit"),
        (graded(found((-2_000, "a"))), "act_now", 0, "over its limit"),
        (graded(found((-100, "a")), with_gap(GRADED, 0.25)), "overdue", 0, "max_gap"),
        (graded(found((-100, "a")), with_gap(GRADED, 0.5)), "due", 82, None),
        (graded(found((-100, "a"), usage=0.5), with_gap(GRADED, 0.5)), "due", 82, None),
        (graded(found((-1, "b")), calendar={"closed": [{"first": on(0), "last": on(99)}]}), "overdue", 100, "No day"),
        (graded(found((-5, "a")), NEVER), "nothing_due", None, "stays within"),
        (graded(found((-5, "a"), ended=on(30))), "nothing_due", None, "ended"),
        (graded(found((-5, "nonsense"), ended=on(-1))), "ended", None, "ended"),
        (graded(found((-50, "a"), (-5, "dead"))), "ended", None, "evident"),
        (graded(found((-50, "a"), (-5, "c")), SHOWS), "act_now", None, "evident"),
        (graded(found((-5, "dead"), booked=[on(9)])), "ended", None, "left out"),
        (graded(found((-5, "c"), booked=[on(9)]), SHOWS), "act_now", 9, "and kept"),
        (graded(found()), "due", 0, "no finding"),
        (graded(found((-5, "a"), booked=[on(20)])), "due", 20, None),
        (graded(found((-5, "c"), booked=[on(20)])), "act_now", 20, "past the limit"),
        (graded(found((-5, "c"), booked=[on(200)])), "act_now", 0, "over its limit"),
    ],
)
def test_each_standing_has_its_status_its_date_and_its_warning(asked, status, due, warning):
    plan = call("plans", asked)
    assert (plan["status"], plan["next_due"]) == (status, None if due is None else on(due))
    assert (plan["action"] is not None) == (status == "act_now")
    assert any(warning in each for each in plan["warnings"]) if warning else not plan["warnings"]
    shared = {name: value for name, value in asked.items() if name != "subject"}
    [listed] = roster({**shared, "subjects": [asked["subject"]], "capacity": {"per_day": 1}})["plans"]
    assert (listed["status"], listed["visits"], listed["metrics"]) == (status, plan["visits"], plan["metrics"])


def test_what_the_plan_leaves_aside_is_warned_of():
    plain = call("plans", graded(found((-300, "a"), (-10, "a"))))
    for subject, warning in (
        (found((-300, "a"), (-10, "a"), (-10, "a")), "counts once"),
        (found((-300, "a"), (-10, "a"), inspections=[on(-10), on(-2)]), f"on {on(-2)} has no finding"),
    ):
        plan = call("plans", graded(subject))
        assert plan["next_due"] == plain["next_due"] and [warning in each for each in plan["warnings"]] == [True]
    plan = call("plans", body(COUNTDOWN, "trend", subject=due_in(5, hazard_ratio=2)))
    assert plan["next_due"] == on(5) and "no use" in plan["warnings"][0]


@pytest.mark.parametrize(
    ("asked", "pointer", "cure"),
    [
        (graded(found((-9, "a"), (-5, "B"))), "/subject/findings/1/finding", "one of a, b, c, dead"),
        (graded(found((-5, "a"), (-9, "c"), (-9, "c"))), "/subject/findings/0/finding", f"on {on(-5)}"),
        (graded(found((-9, "c"), (-9, "c"), (-5, "a"))), "/subject/findings/2/finding", "cannot follow"),
        (graded(found((-5, 3.5))), "/subject/findings/0/level", '"finding"'),
        (graded(found((5, "a"))), "/subject/findings/0/date", "as_of"),
        (graded(found((-30_000, "a"))), "/subject/findings/0/date", "origin"),
        (graded({"origin": BORN, "findings": [{"date": on(-1)}]}), "/subject/findings/0/finding", "required"),
        (graded(found(), GRADED | {"history": [{"time": 1, "finding": "a"}]}), "/problem/history", "findings"),
        (body(WALL, "trend", subject=found((-5, "a"))), "/subject/findings/0/finding", '"level"'),
        (body(PUMP, subject=found((-5, "a"))), "/subject/findings", "inspections"),
    ],
)
def test_a_bad_finding_is_refused_where_it_was_sent(asked, pointer, cure):
    assert cure in refusals("plans", asked)[pointer]


def test_a_bad_history_costs_only_its_subject_a_plan_and_the_risks_add_up():
    subjects = [found((-9, "a"), id="1"), found((-9, "c"), (-5, "a"), id="2"), found((-9, "b"), id="3")]
    result = roster(body(GRADED, "surveillance", "year", subjects=subjects, capacity={"per_day": 1}))
    assert [(each["row"], each["subject"], each["column"]) for each in result["errors"]] == [(2, "2", "findings")]
    assert result["totals"]["metrics"] == {"risk": sum(each["metrics"]["risk"] for each in result["plans"])}


def test_capacity_moves_visits_earlier_at_no_added_risk():
    result = roster(counting([due_in(10)] * 4 + [due_in(11)]))
    assert sorted(days_of(result)) == [7, 8, 9, 10, 11]
    assert result["totals"]["by_status"]["due"] == 5 and result["totals"]["capacity"]["loss"] == 0


def test_those_over_the_limit_take_the_first_days_the_highest_risk_first():
    result = roster(counting([due_in(days) for days in (-3, 1, -40, -9, 6)]))
    assert days_of(result) == [2, 3, 0, 1, 6]
    assert [plan["status"] for plan in result["plans"]] == ["act_now", "overdue", "act_now", "act_now", "due"]
    assert [bool(plan["warnings"]) for plan in result["plans"]] == [True] * 4 + [False]
    assert [plan["loss"] > 0 for plan in result["plans"]] == [True, True, False, True, False]


def test_a_short_backlog_makes_nobody_else_late_and_a_long_one_is_shared():
    assert days_of(roster(counting([due_in(0), due_in(0), due_in(1), due_in(2)]))) == [0, 3, 1, 2]
    assert days_of(roster(counting([due_in(0), *map(due_in, range(120))]))) == list(range(121))


@pytest.mark.parametrize("seed", range(15))
def test_as_many_as_possible_are_in_time_and_the_others_follow_by_risk(seed):
    rng = np.random.default_rng(seed)
    deadlines, per_day = rng.integers(-3, 14, 24).tolist(), int(rng.integers(1, 3))
    asked = counting([due_in(each) for each in deadlines], per_day, calendar=WORKDAYS)
    result = roster(asked)
    assert_within_capacity(asked, result)
    days = days_of(result)
    places = [each for each in range(60) if is_open(asked, TODAY + timedelta(each)) for _ in range(per_day)]
    places, possible = places[sum(each < 0 for each in deadlines) :], 0
    for deadline in sorted(each for each in deadlines if each >= 0):  # earliest deadline first is optimal
        possible += places[possible] <= deadline
    assert result["totals"]["by_status"]["due"] == possible
    late = sorted((deadline, got) for deadline, got in zip(deadlines, days, strict=True) if got > deadline)
    assert [got for _, got in late] == sorted(got for _, got in late)
    load, last = Counter(days), max((got for _, got in late), default=0)
    assert all(load[each] == per_day for each in range(last) if is_open(asked, TODAY + timedelta(each)))


def test_other_classes_give_way_and_all_keep_their_limits():
    classes = {
        "pump": {"model": "hidden-failure", "problem": PUMP},
        "crane": {"model": "set-interval", "problem": {"every": 10, "unit": "day"}},
    }
    others = [{"class": name, "origin": on(-8 - 100 * (name == "pump"))} for name in classes]
    asked = counting([due_in(-5), due_in(2), due_in(12), *others], classes=classes, until=on(60))
    result = roster(asked)
    assert_within_capacity(asked, result)
    assert days_of(result)[:3] == [0, 2, 12] and days_of(result)[4] == 1
    assert [plan["status"] for plan in result["plans"]] == ["act_now"] + ["due"] * 4


def test_a_booked_day_is_not_given_to_another():
    assert days_of(roster(counting([due_in(9, booked=[on(5)]), due_in(5)]))) == [5, 4]


def test_a_new_finding_closes_the_visit_and_only_that_subject_changes():
    asked = counting([due_in(3), due_in(20), due_in(20), due_in(2), due_in(9)], programme="wall")
    first = roster(asked)
    asked["subjects"][0]["findings"].append({"date": on(3), "level": -30})
    second = roster({**asked, "as_of": on(7), "previous": first})
    changes = second["totals"]["changes"]
    assert [changes[name] for name in ("kept", "moved", "added", "made", "missed")] == [3, 1, 1, 1, 1]
    assert days_of(second)[1:] == [*days_of(first)[1:3], 7, 9]
    assert second["plans"][3]["status"] == "act_now"
    assert second["plans"][0]["visits"][0]["id"] not in visits_by_id(first)


def test_the_risk_of_a_survivor_moves_a_visit_only_beyond_min_gain():
    mortal = {**GRADED, "rates": [each | {"rate": 0.2} if each["to"] == "dead" else each for each in GRADED["rates"]]}
    asked = graded(found((-1, "a"), id="P"), mortal, programme="eyes")
    first = call("plans", asked)
    soon, later = ({**asked, "as_of": on(days), "previous": first} for days in (12, 100))
    assert call("plans", {**soon, "previous": None})["next_due"] < first["next_due"]
    kept = call("plans", soon)
    assert (kept["status"], kept["next_due"]) == ("due", first["next_due"]) and "min_gain" in kept["warnings"][0]
    assert 0.05 < kept["metrics"]["risk"] <= 0.05 * 1.01
    for moving in (later, {**soon, "min_gain": 0}):
        plan = call("plans", moving)
        assert (plan["status"], plan["visits"][0]["change"]) == ("due", "moved") and plan["metrics"]["risk"] <= 0.05


@pytest.mark.parametrize("seed", range(3))
def test_weeks_of_a_full_clinic_keep_the_limits_and_the_dates(seed):
    rng = np.random.default_rng(seed)
    subjects = [found((-int(rng.integers(1, 60)), str(rng.choice(["a", "b", "b"]))), id=f"s{n}") for n in range(30)]
    asked = body(GRADED, "surveillance", "year", subjects=subjects, calendar=WORKDAYS, capacity={"per_day": 1})
    asked |= {"programme": "eyes", "until": on(200) if seed else None}
    result = roster(asked)
    for week in range(1, 6):
        before, changed = {plan["subject"]: plan["next_due"] for plan in result["plans"]}, set()
        for subject in subjects:
            if before[subject["id"]] < on(7 * week):
                changed.add(subject["id"])
                if rng.random() < 0.8:
                    subject["findings"].append({"date": before[subject["id"]], "finding": "b"})
        asked |= {"as_of": on(7 * week), "previous": result}
        result = roster(asked)
        assert not result["errors"]
        assert_within_capacity(asked, result)
        for plan in result["plans"]:
            assert plan["metrics"]["risk"] <= 0.05 * 1.01 or (plan["status"] != "due" and plan["warnings"])
            assert plan["subject"] in changed or not plan["visits"] or plan["next_due"] == before[plan["subject"]]
    assert roster({**asked, "previous": result})["totals"]["changes"]["moved"] == 0


def test_a_step_keeps_under_a_kilobyte_for_each_subject():
    request = RosterRequest.model_validate(counting([due_in(days) for days in range(1_000)]))
    RosterState(request, Decisions())  # fills the caches
    tracemalloc.start()
    state = RosterState(request, Decisions())
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept / len(state.groups) < 1_000
