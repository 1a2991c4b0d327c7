import dataclasses
import re

import numpy as np
import orjson
import pytest

from benchmarks.fuzz.mutations import random_problem
from engine.core import Refusal
from schemas.common import Optimum
from schemas.jobs import Failure
from schemas.planning.rosters.results import RosterPlan
from service.web.reports import rendering
from service.web.reports.chart import Line, Points
from service.web.reports.models import CUSTOM_REPORTS
from tests.calls import ROOT
from tests.service.web.reports.reading import example, finish, read
from workers.operations.routes import ROUTES
from workers.operations.table import MODELS

HOSTILE = "<script>alert('&')</script>"
COSTS = {"inspection": 10, "downtime": 1}
CLOSED = {"id": "PUMP-7", "origin": "2026-11-02", "inspections": ["2029-01-01"]}


def weibull(shape, scale):
    return {"type": "weibull", "shape": shape, "scale": scale}


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*(?<![,.])", text)]


def test_every_route_has_a_report():
    assert set(rendering.REPORTS) == set(ROUTES)


@pytest.mark.parametrize("route", ROUTES)
def test_every_example_is_reported(route):
    job = example(route)
    seen = read(job)
    assert seen.report.inputs
    assert any(len(layer.xs) for layer in seen.chart.layers)
    assert all(warning in seen.text for warning in getattr(job.result, "warnings", ()))
    if isinstance(job.result, Optimum):
        assert len(seen.report.tables[0].headings) == 2 + len(job.result.baselines)


@pytest.mark.parametrize("model", [model.name for model in MODELS])
def test_the_declared_objective_is_the_one_that_is_optimized(model):
    job = example(f"{model}/optimize")
    objective, alternatives = job.request.objective, (job.result, *job.result.baselines.values())
    best, *baselines = (objective.sign * getattr(each.metrics, objective.name) for each in alternatives)
    if objective.name == "risk":  # it is held at a limit, which a baseline may not use up
        assert best == pytest.approx(job.request.search.target.at_most)
    else:
        named = zip(job.result.baselines, baselines, strict=True)
        assert all(each <= best if name == "unconstrained" else best <= each for name, each in named)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_the_opening_and_the_chart_say_what_the_result_does(unit):
    job = finish("hidden-failure/optimize", lifetime=weibull(2, 100 * unit), costs=COSTS | {"downtime": 1 / unit})
    seen, result = read(job), job.result
    ours, periodic = result.metrics.expected_cost, result.baselines["periodic"]
    theirs = periodic.metrics.expected_cost
    assert numbers(seen.report.answer) == pytest.approx(result.policy.times[:3], rel=2e-3)
    assert numbers(seen.report.summary) == pytest.approx([ours, 100 * (1 - ours / theirs), theirs], rel=1e-2)
    assert "less than" in seen.report.summary
    best, fixed = seen.chart.timelines
    assert best.xs == result.policy.times[:11]
    assert np.diff(fixed.xs) == pytest.approx(periodic.policy.then_every)
    hazard = seen.chart.layers[0]
    assert hazard.ys == pytest.approx(2 * np.array(hazard.xs) / (100 * unit) ** 2, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("route", "changes", "words"),
    [
        ("replacement/optimize", {"lifetime": weibull(0.8, 100)}, "Replace only on failure."),
        ("replacement/optimize", {"costs": {"unplanned": 5}}, "Replace only on failure."),
        ("replacement/optimize", {"lifetime": {"type": "fixed", "value": 123.456}}, "Replace at age 123.456,"),
        (
            "replacement/optimize",
            {"failures": "hidden", "costs": {"unplanned": 5, "inspection": 1}},
            "Neither inspect nor replace.",
        ),
        ("release/optimize", {"costs": {"testing": 9, "fix_in_test": 5, "fix_in_field": 5}}, "Release at once"),
        ("damage/optimize", {"costs": {"planned": 9, "unplanned": 5}}, "run to failure"),
        ("damage/evaluate", {"policy": {"limits": [9, 9, 0]}}, "replace after 3 periods, whatever the damage"),
        ("screening/optimize", {"costs": {"inspection": 1e6, "surfaced": 1}}, "Make no inspection."),
        ("screening/optimize", {"search": {"form": "periodic"}}, "This is also the best fixed interval."),
        (
            "screening/optimize",
            {"costs": {"inspection": 1e6, "surfaced": 1}, "search": {"inspections": 2}},
            "“No inspection” does better",
        ),
        ("hidden-failure/optimize", {"horizon": 5}, "Make no inspection before the closing check at age 5."),
        ("hidden-failure/optimize", {"lifetime": {"type": "fixed", "value": 7}}, "closing check at age 7"),
        ("hidden-failure/evaluate", {"policy": {"times": [12.25, 30]}, "horizon": 50}, "ages 12.25 and 30, then make"),
        ("availability/evaluate", {"policy": {"times": [], "cycle": 12}}, "make no inspection"),
        ("stages/evaluate", {"policy": {"rate": 0.5}}, "visit at random, at a rate of 0.5 per unit time"),
        ("plans", {"as_of": "2030-01-01"}, "closing check of PUMP-7 on 2 Jan 2030 (overdue)."),
        ("plans", {"as_of": "2030-01-01", "subject": CLOSED}, "Nothing is due for PUMP-7"),
        ("rosters", {"as_of": "2030-01-01", "subjects": [CLOSED] * 3}, "Nothing is due for the 3 subjects planned."),
        ("rosters", {"subjects": [{"id": "A"}]}, "No subject could be planned."),
        ("batches", {"items": [{"route": "release/optimize", "body": {}}]}, "0 of 1 item"),
    ],
)
def test_edge_answers_are_stated_plainly(route, changes, words):
    assert words in read(finish(route, **changes)).opening


@pytest.mark.parametrize("route", ["plans", "rosters"])
@pytest.mark.parametrize("model", ["hidden-failure", "screening", "replacement", "condition"])
def test_dates_are_reported_for_every_model(route, model):
    problem = {name: value for name, value in ROUTES[f"{model}/optimize"].example.items() if name != "start"}
    subject = {"id": HOSTILE, "origin": "1975-06-01" if model == "screening" else "2027-02-01"}
    who = {"subject": subject} if route == "plans" else {"subjects": [subject]}
    job = finish(route, model=model, problem=problem, time_unit="year" if model == "screening" else "week", **who)
    seen, plan = read(job), next(job.rows(RosterPlan), job.result)
    assert re.search(rf" {plan.next_due.day} \w+ {plan.next_due.year}", seen.report.answer)
    assert HOSTILE in seen.text
    if route == "rosters" and len(seen.report.charts) == 1:
        assert sum(seen.chart.layers[0].ys) == job.result.totals.visits


def test_an_infinite_metric_is_called_so():
    seen = read(finish("screening/evaluate", sojourn=None))
    assert next(each.cells for each in seen.report.tables[0].rows if each.name == "Expected lead time") == ["infinite"]


def test_a_search_that_was_cut_short_says_so_at_once():
    job = finish("screening/optimize", seconds=0)
    assert not job.result.solver.converged
    seen = read(job)
    assert "a better answer may exist" in seen.opening
    assert "Recommended" not in seen.text


def test_a_thousand_inspections_are_all_listed_and_a_million_are_not():
    times = (np.arange(1, 1001) ** 0.5).tolist()
    seen = read(finish("hidden-failure/evaluate", policy={"times": times}, horizon=times[-1]))
    assert len({each.cells[0] for each in seen.report.tables[-1].rows}) == 1000
    assert seen.size < 300_000
    assert read(finish("hidden-failure/evaluate", policy={"then_every": 1e-3}, horizon=900)).size < 100_000


@pytest.mark.parametrize("route", ["replacement/optimize", "release/optimize"])
def test_the_answer_lies_on_the_best_point_of_its_curve(route):
    layers = read(example(route)).chart.layers
    curve, point = (next(each for each in layers if isinstance(each, kind)) for kind in (Line, Points))
    best = (np.argmin if route.startswith("replacement") else np.argmax)(curve.ys)
    assert (curve.xs[best], curve.ys[best]) == pytest.approx((point.xs[0], point.ys[0]))


def test_a_large_roster_is_summarised():
    small, copies = finish("rosters", capacity=None), 5_000
    stored = orjson.loads(small.stored)
    totals = stored["totals"]
    grown = totals | {name: copies * totals[name] for name in ("subjects", "planned", "visits")}
    rows = list(small.row_texts()) * copies
    seen = read(dataclasses.replace(small, stored=orjson.dumps(stored | {"totals": grown}), row_texts=lambda: rows))
    assert "The first 100 of 15,000 subjects" in seen.text
    assert sum(seen.chart.layers[0].ys) == grown["visits"]
    assert seen.size < 100_000


def test_users_text_stays_text():
    stages = orjson.loads(orjson.dumps(ROUTES["stages/evaluate"].example["stages"]))
    stages[1]["name"] = HOSTILE + "\x01"
    assert HOSTILE in read(finish("stages/evaluate", stages=stages)).text
    assert HOSTILE in read(finish("batches", items=[{"id": HOSTILE, "route": HOSTILE, "body": {}}])).text
    assert HOSTILE in read(finish("rosters", subjects=[{"id": HOSTILE, HOSTILE: 1}])).text


@pytest.mark.parametrize("model", [model.name for model in MODELS])
def test_random_problems_are_reported(model):
    reported = 0
    for seed in range(6):
        try:
            job = finish(f"{model}/optimize", random_problem(np.random.default_rng(seed), model), seconds=0.1)
        except (Failure, Refusal):
            continue
        reported += bool(read(job).size)
    assert reported


def test_the_picture_in_the_docs_is_a_real_chart():
    saved = (ROOT / "docs/images/schedule.svg").read_text()
    drawn = b"".join(rendering.svg(example("hidden-failure/optimize"))).decode()
    assert re.sub(r"[\d.]+", "", saved) == re.sub(r"[\d.]+", "", drawn)


@pytest.mark.parametrize("route", ["plans", "rosters"])
@pytest.mark.parametrize("model", ["hidden-failure", "screening", "replacement", "condition"])
@pytest.mark.parametrize("ended", ["2027-02-15", "2027-03-02", "2027-09-01"])
def test_a_subject_that_ends_is_reported(route, model, ended):
    problem = {name: value for name, value in ROUTES[f"{model}/optimize"].example.items() if name != "start"}
    subject = {"id": "A", "origin": "1975-06-01" if model == "screening" else "2027-02-01", "ended": ended}
    who = {"subject": subject} if route == "plans" else {"subjects": [subject]}
    unit = "year" if model == "screening" else "week"
    job = finish(route, model=model, problem=problem, time_unit=unit, as_of="2027-03-01", **who)
    seen = read(job)
    assert all(warning in seen.text for warning in next(job.rows(RosterPlan), job.result).warnings)


@pytest.mark.parametrize("route", ["plans", "rosters"])
def test_what_to_do_at_once_is_reported(route):
    problem = ROUTES["condition/optimize"].example
    subject = {"origin": "2010-02-01", "inspections": ["2027-02-01"], "grade": len(problem["transitions"]) - 1}
    who = {"subject": subject} if route == "plans" else {"subjects": [subject]}
    job = finish(route, model="condition", problem=problem, time_unit="year", **who)
    assert next(job.rows(RosterPlan), job.result).action in read(job).text


@pytest.mark.parametrize(
    "route", [route for route in ROUTES if route.endswith(("/optimize", "/evaluate", "/simulate"))]
)
def test_the_default_report_serves_every_model(route, monkeypatch):
    monkeypatch.delitem(CUSTOM_REPORTS, route.partition("/")[0], raising=False)
    job = example(route)
    seen = read(job)
    assert seen.chart.layers[0].ys == [getattr(job.result.metrics, job.request.objective.name)]
    assert len(seen.chart.layers) == 1 + len(getattr(job.result, "baselines", ()))
    assert "does better" not in seen.opening
    assert "listed below" not in seen.opening or seen.report.tables[-1].rows
