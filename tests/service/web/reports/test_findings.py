"""The reports of the models that plan from findings."""

import json
from datetime import date

import numpy as np
import pytest

from service.web.reports import words
from service.web.reports.chart import Band, Bars
from tests.engine.models.findings import limited
from tests.service.web.reports.reading import example, finish, read
from workers.operations.routes import ROUTES

HOSTILE = "<script>alert('&')</script>"
ORIGIN = {"origin": "1966-01-10"}
SEEN = {
    "surveillance": [{"date": "2025-01-10", "finding": "clear"}, {"date": "2027-01-10", "finding": "early"}],
    "trend": [{"date": "2020-01-10", "level": 11}, {"date": "2027-01-10", "level": 10}],
}


def dated(route, model, search=None, **changes):
    problem = {name: value for name, value in ROUTES[f"{model}/optimize"].example.items() if name != "history"}
    return finish(route, model=model, problem=problem | (search or {}), time_unit="year", **changes)


def layer(chart, label):
    return next(each for each in chart.layers if each.label.startswith(label))


def test_the_risk_meets_its_limit_at_the_answer():
    job = example("surveillance/optimize")
    seen, result = read(job), job.result
    assert seen.opening == "Inspect at age 62.31, after a wait of 1.31. The risk then reaches its limit of 3%."
    risk, findings, states = seen.report.charts
    curve = layer(risk, "Risk")
    assert np.interp(result.policy.time, curve.xs, curve.ys) == pytest.approx(layer(risk, "Its limit").ys[0])
    assert [findings.y.names[each] for each in findings.layers[0].ys] == ["clear", "early", "early"]
    assert isinstance(states.layers[1], Bars)
    assert states.layers[1].ys == list(result.metrics.state_probabilities.values())
    assert "from clear; to early" in seen.text


def test_the_band_meets_the_limit_at_the_answer():
    job = example("trend/optimize")
    seen, band = read(job), layer(read(job).chart, "Band")
    assert isinstance(band, Band)
    assert np.interp(job.result.policy.time, band.xs, band.lows) == pytest.approx(8, abs=1e-3)
    assert list(layer(seen.chart, "Readings").ys) == [each.level for each in job.request.history]
    assert [each.xs for each in seen.chart.timelines] == [[job.result.policy.time], [16]]


@pytest.mark.parametrize(
    ("route", "changes", "wanted"),
    [
        ("surveillance/optimize", {"start": 64}, "Inspect now, at age 64. Act now: the risk is"),
        ("surveillance/optimize", limited(0.99), "Make no further inspection. The risk never passes its limit."),
        ("surveillance/optimize", limited(0.5, max_gap=1), "The longest gap allowed sets this time."),
        ("surveillance/optimize", {"search": {"max_gap": 1}, "start": 63}, "Inspect now, at age 63. The longest gap"),
        ("surveillance/simulate", {"policy": {"time": None}, "runs": 100}, "The policy: make no further inspection."),
        ("trend/optimize", limited(1), "Make no further inspection."),
        ("trend/optimize", {"start": 30}, "over its limit of 1%"),
        ("trend/evaluate", {}, "With your policy, the risk is 1.198%."),
    ],
)
def test_the_opening_says_why(route, changes, wanted):
    assert wanted in read(finish(route, **changes)).opening


def test_the_names_of_states_stay_text():
    body = json.loads(json.dumps(ROUTES["surveillance/optimize"].example).replace("early", HOSTILE))
    assert HOSTILE in read(finish("surveillance/optimize", body)).text


@pytest.mark.parametrize("usage", [1, 0.5])
@pytest.mark.parametrize("model", SEEN)
def test_a_plan_draws_its_findings_and_its_visit_by_date(model, usage):
    job = dated("plans", model, subject=ORIGIN | {"findings": SEEN[model], "usage": usage})
    seen, result = read(job), job.result
    assert seen.report.answer == f"Inspect the subject on {words.day(result.next_due)}."
    assert "within its limit" in seen.report.summary
    risk, history = seen.report.charts[:2][:: 1 if model == "surveillance" else -1]
    assert history.layers[-1].xs == pytest.approx(
        [date.fromisoformat(each["date"]).toordinal() for each in SEEN[model]], abs=1e-6
    )
    curve = layer(risk, "Risk")
    assert np.interp(result.next_due.toordinal(), curve.xs, curve.ys) == pytest.approx(result.metrics.risk)


@pytest.mark.parametrize(
    ("changes", "subject", "wanted"),
    [
        ({}, {"findings": []}, "There is no finding to plan from."),
        (
            {},
            {"findings": [{"date": "2027-01-10", "finding": "treatable"}]},
            "over its limit already. Inspect on 1 Mar",
        ),
        ({}, {"findings": [{"date": "2027-01-10", "finding": "dead"}]}, "Nothing is due"),
        ({}, {"findings": [{"date": "2027-01-10", "finding": "?"}], "ended": "2027-02-01"}, "Nothing is due"),
        ({}, {"booked": ["2031-01-06"]}, "the first of 2 visits. The risk on the day of the next visit is"),
        ({"until": "2027-04-01"}, {}, "The next visit is on"),
        ({"search": limited(0.99)}, {}, "Nothing is due for the subject. The last finding was on 10 Jan 2027."),
    ],
)
def test_a_plan_with_no_ordinary_visit(changes, subject, wanted):
    subject = ORIGIN | {"findings": SEEN["surveillance"]} | subject
    assert wanted in read(dated("plans", "surveillance", subject=subject, **changes)).opening


@pytest.mark.parametrize("model", SEEN)
def test_a_roster_lists_first_those_over_the_limit(model):
    bad = {"date": "2027-02-10"} | ({"level": 7} if model == "trend" else {"finding": "treatable"})
    subjects = [{"id": "A", "findings": SEEN[model]}, {"id": "B"}, {"id": "C", "findings": [bad]}]
    seen = read(dated("rosters", model, subjects=[ORIGIN | each for each in subjects]))
    assert "Act now on 1 subject" in seen.report.summary
    rows = seen.report.tables[-1].rows
    assert [row.name for row in rows] == ["C", "B", "A"]
    assert rows[0].description.startswith("Act now")
    assert rows[2].description.startswith("Risk on that day")
    assert "Risk, summed" in seen.text
