"""A stored result is read as its type even where today's validation would refuse it."""

from dataclasses import replace

import orjson
import pytest

from schemas.planning.rosters.results import RosterPlan
from service.formats import FORMATS
from tests.service.web.reports.reading import example, finish
from workers.operations.routes import ROUTES


def changed(text, without=(), **fields):
    return orjson.dumps({name: value for name, value in orjson.loads(text).items() if name not in without} | fields)


def rendered(job, *names):
    return [b"".join(each.render(job)) for each in FORMATS if job.route in each.routes and each.name in names]


@pytest.mark.parametrize("route", ROUTES)
def test_a_field_that_has_since_been_removed_changes_nothing(route):
    job = example(route)
    older = replace(job, stored=changed(job.stored, removed=1))
    assert older.result == job.result


@pytest.mark.parametrize("model", ["hidden-failure", "screening", "replacement", "condition"])
def test_a_plan_of_the_first_release_keeps_its_types_and_has_no_status(model):
    problem = {name: value for name, value in ROUTES[f"{model}/optimize"].example.items() if name != "start"}
    origin, unit = ("1975-06-01", "year") if model == "screening" else ("2027-02-01", "week")
    job = finish("rosters", model=model, problem=problem, time_unit=unit, subjects=[{"origin": origin}])
    older = replace(job, row_texts=lambda: [changed(text, ("status", "action")) for text in job.row_texts()])
    (plan,), (old_plan,) = job.rows(RosterPlan), older.rows(RosterPlan)
    assert old_plan == plan.model_copy(update={"status": None})
    assert rendered(older, "visits", "fhir", "html", "warnings") == rendered(job, "visits", "fhir", "html", "warnings")


def test_a_value_outside_todays_limits_is_still_reported():
    job = example("fit/lifetime")
    extreme = {"type": "weibull", "shape": 0.001, "scale": 100.0}
    (page,) = rendered(replace(job, stored=changed(job.stored, distribution=extreme)), "html")
    assert b"shape 0.001 and scale 100" in page
