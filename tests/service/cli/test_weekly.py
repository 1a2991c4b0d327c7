"""The options of `nextcheck run` that a weekly run needs."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from schemas.jobs import Failure
from service.cli.commands import app
from service.cli.errors import CommandError
from service.cli.run.outputs import Output, save
from tests.calls import call
from workers.operations.routes import ROUTES

CODES = {"passed": ["OK"], "found_failed": ["FAIL"]}
PUMP = {"model": "replacement", "problem": {"costs": {"planned": 1, "unplanned": 5}}}
CRANE = {"model": "set-interval", "problem": {"every": 3, "unit": "month"}}
PLANT = {"programme": "plant", "classes": {"pump": PUMP, "crane": CRANE}, "time_unit": "day", "until": "2028-03-01"}
FILES = {
    "assets.csv": "id,installed,class\nP1,2026-01-01,pump\nP2,2026-01-01,pump\nC1,2026-10-15,crane\n",
    "orders.csv": (
        "asset,date,finding\nP1,2026-05-01,OK\nP1,2026-07-01,FAIL\nP2,2026-08-01,OK\nP2,2026-11-01,FAIL\n"
        "C1,2027-01-15,OK\n"
    ),
    "fit.json": json.dumps({"time_unit": "day", "codes": CODES, "families": ["weibull"]}),
    "plant.json": json.dumps(PLANT | {"codes": CODES}),
    "one.json": json.dumps(CRANE | {"time_unit": "day", "subject": {"origin": "2027-01-15"}}),
    "hours.json": json.dumps({"distribution": {"type": "exponential", "mean": 9}, "time_unit": "hour"}),
    "job.json": json.dumps({"result": {"distribution": {"type": "exponential", "mean": 9}}}),
}
ROSTER = "rosters assets.csv --events orders.csv --plan plant.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("workers.logs.configure", lambda level: None)
    for name, text in FILES.items():
        Path(name).write_text(text)


def run(words):
    return CliRunner().invoke(app, ["run", "--format", "json", *words.split()], catch_exceptions=False)


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_fit_a_roster_and_the_next_week(request, is_remote):
    at = f"--url {request.getfixturevalue('service').url}" if is_remote else ""
    fit = run(f"fit/lifetime assets.csv --events orders.csv --plan fit.json --class pump --output pump.json {at}")
    assert Path("pump.json").read_text() == fit.stdout and json.loads(fit.stdout)["units"] == 2
    weekly = f"{ROSTER} --lifetime pump=pump.json --output plan.json --output visits=visits.csv --output plan.ics {at}"
    first = run(f"{weekly} --as-of 2027-03-01")
    assert json.loads(first.stdout)["plans"][2]["next_due"] == "2027-04-15"
    assert "2027-04-15" in Path("visits.csv").read_text() and "20270415" in Path("plan.ics").read_text()
    previous = re.search(r"Job: (\w+)", first.stderr)[1] if is_remote else "plan.json"
    run(f"{weekly} --as-of 2027-03-08 --previous {previous}")
    second = json.loads(Path("plan.json").read_text())
    assert second["run"]["number"] == 2 and second["run"]["as_of"] == "2027-03-08"
    assert second["plans"][2]["visits"][0]["id"] == json.loads(first.stdout)["plans"][2]["visits"][0]["id"]


@pytest.mark.parametrize("option", ["--lifetime", "--fit"])
def test_a_fit_brings_its_hazard_ratios_to_its_own_problem_alone(option):
    lifetime = {"type": "weibull", "shape": 2, "scale": 900}
    Path("loaded.json").write_text(json.dumps({"distribution": lifetime, "hazard_ratios": {"load": 2}}))
    Path("list.csv").write_text("id,installed,class,load\nA,2027-01-01,,2\nB,2027-01-01,pump,2\nC,2027-01-01,crane,\n")
    asked = PLANT | PUMP | {"as_of": "2027-03-01", "until": None}
    Path("plant.json").write_text(json.dumps(asked))
    Path("plain.json").write_text(json.dumps({"distribution": lifetime}))
    ages = []
    for top, pump in (("loaded", "plain"), ("plain", "loaded")):
        result = json.loads(
            run(f"rosters list.csv --plan plant.json {option} {top}.json {option} pump={pump}.json").stdout
        )
        assert not result["errors"]
        ages.append([plan["visits"][0]["time"] for plan in result["plans"][:2]])
    assert ages[0] == ages[1][::-1] and ages[0][0] == pytest.approx(ages[0][1] / 2, abs=1)


def test_the_options_amend_a_request_in_json():
    Path("last.json").write_text(run("plans one.json --as-of 2027-03-01").stdout, encoding="utf-16")
    result = json.loads(run("plans one.json --as-of 2027-03-08 --previous last.json").stdout)
    assert (result["next_due"], result["run"]["number"]) == ("2027-04-15", 2)


@pytest.mark.parametrize(
    ("route", "model", "problem", "finding"),
    [
        ("trend", "trend", {"limit": 5, "direction": "falling"}, {"level": 7}),
        ("multistate", "surveillance", {"act_on": ["failed"]}, {"finding": "good"}),
    ],
)
def test_a_fit_to_findings_goes_into_its_problem(route, model, problem, finding):
    Path("readings.json").write_text(json.dumps(ROUTES[f"fit/{route}"].example))
    fit = json.loads(run(f"fit/{route} readings.json --output fitted.json").stdout)
    subject = {"origin": "2020-01-01", "findings": [{"date": "2027-02-01", **finding}]}
    problem = problem | {"search": {"target": {"at_most": 0.05}}}
    asked = {"model": model, "problem": problem, "time_unit": "year", "as_of": "2027-03-01", "subject": subject}
    Path("asked.json").write_text(json.dumps(asked))
    pasted = {name: fit[name] for name in fit.keys() & {"states", "rates", "rate", "volatility", "noise"}}
    expected = call("plans", asked | {"problem": problem | pasted})
    assert json.loads(run("plans asked.json --fit fitted.json").stdout)["metrics"] == expected["metrics"]
    Path("fitted.json").write_text(json.dumps(fit | {"hazard_ratios": [{"ratio": 2}]}))
    for name, message in (("job.json", f"result of fit/{route}"), ("fitted.json", "covariate")):
        with pytest.raises(CommandError, match=message):
            run(f"plans asked.json --fit {name}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{ROSTER} --lifetime pump=hours.json", "counts in hours, and the request in days"),
        (f"{ROSTER} --lifetime fan=job.json", 'no class "fan".*pump, crane'),
        (f"{ROSTER} --lifetime job.json", "names no class"),
        (f"{ROSTER} --lifetime crane=job.json", "hidden-failure, replacement, screening"),
        (f"{ROSTER} --lifetime pump=job.json --lifetime pump=job.json", "twice"),
        (f"{ROSTER} --lifetime pump=fit.json", 'no "distribution"'),
        (f"{ROSTER} --fit crane=job.json", "--fit is for the models"),
        (f"{ROSTER} --previous {'a' * 32}", "add --url"),
        (f"{ROSTER} --previous absent.json", "Cannot read absent.json"),
        (f"{ROSTER} --previous orders.csv", "not JSON"),
        (f"{ROSTER} --class pump", "--class is for fit/lifetime"),
        (f"{ROSTER} --output plan.pdf", "FORMAT=FILE"),
        (f"{ROSTER} --output absent/plan.json", "folder that exists"),
        (f"{ROSTER} --output a.csv --output visits=a.csv", "one file twice"),
        ("plans one.json --as-of tomorrow", "/as_of"),
        ("plans one.json --until 90", "/until"),
        ("plans one.json --as-of 9999-12-01 --until +90", "gives no date"),
        ("release/optimize one.json --previous one.json", "--previous is for plans and rosters"),
    ],
)
def test_a_wrong_option_is_explained(words, message):
    with pytest.raises(CommandError, match=message):
        run(words)


def test_no_file_is_replaced_unless_all_can_be_written():
    def result_as(name):
        if name == "ics":
            raise Failure.of(406, "No.")
        return [b"new"]

    with pytest.raises(Failure):
        save([Output("json", Path("one.json")), Output("ics", Path("one.ics"))], result_as)
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES
