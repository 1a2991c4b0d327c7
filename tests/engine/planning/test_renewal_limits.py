"""Plans for `replacement` with a target, a legal limit, discounting, misses or minimal repair."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.stress.draws import between, pick
from tests.calls import call, refusals
from tests.engine.planning.checks import WORKDAYS, alone, body, day, is_open, on, roster
from tests.engine.planning.test_renewals import BEARING, VALVE, planned

RARE_FAILURES = {"target": {"metric": "failure_rate", "at_most": 1e-4}}
AVAILABLE = {"target": {"metric": "availability", "at_least": 0.997}}


def without(problem, *names):
    return {name: value for name, value in problem.items() if name not in names}


def meets(problem, **policy):
    target = problem["search"].get("target")
    if target is None:
        return True
    value = call("replacement/evaluate", without(problem, "search") | {"policy": policy})["metrics"][target["metric"]]
    return target.get("at_least", value) <= value <= target.get("at_most", value)


def assert_limits_hold(asked, plan):
    """On the dates, and with any one visit at either end of its window, unless the plan says that they cannot."""
    problem, origin = asked["problem"], day(asked["subject"]["origin"])
    legal, visits = problem["search"].get("max_interval", np.inf), plan["visits"]
    assert all(is_open(asked, day(visit[side])) for visit in visits for side in ("date", "earliest", "latest"))
    if plan["status"] == "overdue" or any("Closed days" in warning for warning in plan["warnings"]):
        return
    ages = {side: [(day(visit[side]) - origin).days for visit in visits] for side in ("date", "earliest", "latest")}
    if problem.get("failures") != "hidden":
        assert all(age <= legal and meets(problem, age=age) for each in ages.values() for age in each)
        return
    last = max([0, *((day(each) - origin).days for each in asked["subject"].get("inspections", []))])
    gaps = [ages[side][0] - last for side in ages if visits]
    gaps += [
        b - a
        for one, other in (("date", "latest"), ("date", "earliest"), ("earliest", "date"), ("latest", "date"))
        for a, b in zip(ages[one], ages[other][1:], strict=False)
    ]
    count = plan["policy"]["age"] and round(plan["policy"]["age"] / plan["policy"]["interval"])
    extremes = [min(gaps), max(gaps)] if gaps else []
    if visits and visits[-1]["kind"] == "replacement":
        extremes += [ages["earliest"][-1] / count, ages["latest"][-1] / count]
    assert max(gaps, default=0) <= legal
    assert all(meets(problem, age=count and count * gap, interval=gap) for gap in extremes)


def draw(rng):
    """A plan whose target is met by a policy near the cheapest one."""
    is_hidden, search = rng.random() < 0.6, {}
    problem = {**(VALVE if is_hidden else BEARING), "discount_rate": pick(rng, 0, between(rng, 1e-4, 2e-3))}
    problem["lifetime"] = pick(rng, problem["lifetime"], {"type": "gamma", "shape": 4, "scale": 200})
    if is_hidden:
        problem["test"] = {"sensitivity": pick(rng, 1, 0.8)}
        problem["costs"] = problem["costs"] | {"planned": pick(rng, None, 600), "inspection": 60}
    elif rng.random() < 0.4:
        problem["repair"] = "minimal"
    if rng.random() < 0.4:
        search["max_interval"] = rng.uniform(20, 80) if is_hidden else rng.uniform(200, 600)
    if not search or rng.random() < 0.5:
        usual = (
            ("availability", "at_least", 1 - between(rng, 0.008, 0.03))
            if is_hidden
            else ("failure_rate", "at_most", between(rng, 5e-5, 4e-4))
        )
        unusual = (
            ("inspection_rate", "at_most", between(rng, 0.005, 0.015))
            if is_hidden
            else ("expected_cycle", "at_least", rng.uniform(400, 700))
        )
        metric, side, limit = usual if search or rng.random() < 0.7 else unusual
        search["target"] = {"metric": metric, side: limit}
        if metric == usual[0] and rng.random() < 0.3:
            del problem["costs"]
    lived, closed = int(rng.integers(1, 500)), int(rng.integers(0, 200))
    subject = {"origin": on(-lived), "inspections": [on(-int(rng.integers(min(lived, 30))))] * is_hidden}
    calendar = pick(
        rng, {}, WORKDAYS, {"weekdays": ["tue"]}, {"closed": [{"first": on(closed), "last": on(closed + 12)}]}
    )
    return body(problem | {"search": search}, "replacement", subject=subject, calendar=calendar)


@pytest.mark.parametrize("seed", range(6))
def test_limits_hold_on_the_dates_and_in_the_windows(seed):
    asked = draw(np.random.default_rng(seed))
    assert_limits_hold(asked, call("plans", asked))


@pytest.mark.parametrize(
    "problem",
    [
        BEARING | {"search": RARE_FAILURES},
        without(BEARING, "costs") | {"search": RARE_FAILURES, "repair": "minimal"},
        VALVE | {"search": {"max_interval": 30}},
        VALVE | {"search": AVAILABLE},
    ],
)
def test_limits_hold_under_a_capacity_and_when_planning_again(problem):
    seen = [on(-2)] * ("failures" in problem)
    subjects = [{"id": f"U{n}", "origin": on(-150), "inspections": seen} for n in range(3)]
    asked = body(problem, "replacement", subjects=subjects, calendar=WORKDAYS, capacity={"per_day": 1})
    first = roster(asked)
    closed = {**WORKDAYS, "closed": [{"first": first["plans"][0]["next_due"], "last": first["plans"][0]["next_due"]}]}
    again = asked | {"calendar": closed, "previous": first}
    for request, result in ((asked, first), (again, roster(again))):
        assert len({plan["next_due"] for plan in result["plans"]}) == 3
        for subject, plan in zip(subjects, result["plans"], strict=True):
            assert plan["status"] == "due" and all("daily capacity" in each for each in plan["warnings"])
            assert_limits_hold(alone(request, subject), plan)


def test_a_legal_age_on_a_closed_day_moves_earlier_and_a_unit_past_it_is_overdue():
    problem = BEARING | {"search": {"max_interval": 300}}
    plan = planned(problem, 294, calendar=WORKDAYS)  # 300 days old on a Sunday
    assert plan["next_due"] == plan["visits"][0]["latest"] == on(4)
    late = planned(problem, 301)
    assert (late["status"], late["next_due"], late["visits"][0]["latest"]) == ("overdue", on(0), on(0))
    assert 'later than "max_interval" allows' in late["warnings"][-1]


def test_a_legal_limit_is_in_calendar_time_whatever_the_usage():
    plan = planned(VALVE | {"search": {"max_interval": 20}}, 0, usage=0.5)
    assert max((day(b["date"]) - day(a["date"])).days for a, b in pairwise(plan["visits"])) == 20


def test_a_unit_that_outlived_its_weak_spell_is_still_replaced_by_the_legal_age():
    lifetime = {"type": "piecewise_constant", "times": [0, 300, 320], "rates": [1e-4, 0.1, 1e-4]}
    assert planned(BEARING | {"lifetime": lifetime, "search": {"max_interval": 900}}, 400)["next_due"] == on(500)


@pytest.mark.parametrize("repair", ["renewal", "minimal"])
def test_an_old_unit_may_wait_for_as_long_as_its_own_present_value_allows(repair):
    rate, problem = 1e-3, BEARING | {"discount_rate": 1e-3, "repair": repair}
    best, plan = call("replacement/optimize", problem), planned(problem, 480)
    value, latest = best["metrics"]["present_value"], (day(plan["visits"][0]["latest"]) - day(on(-480))).days

    def kept(t, since):
        return np.exp(-rate * (t - since) - (repair == "renewal") * ((t / 1000) ** 2.5 - (since / 1000) ** 2.5))

    def present_value(age):
        failing = quad(lambda t: kept(t, 479) * 2.5e-3 * (t / 1000) ** 1.5, 479, age)[0]
        return failing * (1500 + value * (repair == "renewal")) + kept(age, 479) * (200 + value)

    allowed = 0.01 * best["metrics"]["cost_rate"] * quad(kept, 0, best["policy"]["age"], args=(0,))[0]
    assert (plan["status"], plan["next_due"]) == ("overdue", on(0))
    assert present_value(latest) < present_value(480) + allowed < present_value(latest + 1)


def test_a_target_that_needs_more_than_a_visit_a_day_is_refused():
    problem = without(VALVE, "costs") | {"search": {"target": {"metric": "availability", "at_least": 0.99999}}}
    assert list(refusals("plans", body(problem, "replacement"))) == ["/problem/search/target"]
