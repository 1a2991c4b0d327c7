"""Programs written against a release keep working, and what it stored opens whole.

Each folder `format-N` is one release, as `record.py` found it. `format-1` is commit de31126.
"""

import copy
import shutil

import pytest

from tests.calls import dig
from tests.releases.comparing import SchemaComparison, api_breaks, differences, load
from tests.releases.corrections import drop_care_plan, rename_last_subject
from tests.releases.observing import KEYS, RELEASES, answer_of, ask, command_line, settings_schema
from tests.service.running import serve

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
ANSWERS = {
    (release.name, name): case for release in RELEASES for name, case in load(release / "answers.json.gz").items()
}

# Wrong answers that have been corrected since: what was wrong, where it shows, and the right value.
CORRECTED = {
    ("format-1", "plan: past its horizon, never closed"): ("nothing was due", "next_due", "2027-03-01"),
    ("format-1", "file: age beside futime"): (
        "the age was fitted",
        "distribution",
        pytest.approx(ANSWERS["format-1", "file: times and events"]["answer"]["result"]["distribution"]),
    ),
    ("format-1", "file: a total"): ("the total was fitted as a pump", "units", 4),
    ("format-1", "file: a scale in the heading"): (
        "the rates were 100,000 times too high",
        "distribution.rates",
        pytest.approx([1e-6, 2e-6]),
    ),
    ("format-1", "file: a date of death"): ("a dead patient got visits", "plans.0.visits", []),
}
# Exports that have been corrected, each with the change to its recording. The rest of the answer must be the same.
CORRECTED_EXPORTS = {
    ("format-1", "plan: no id"): rename_last_subject,
    ("format-1", "plan: closed at its horizon"): rename_last_subject,
    ("format-1", "roster: with a bad subject"): rename_last_subject,
    ("format-1", "roster: a capacity"): rename_last_subject,
    ("format-1", "plan: a replacement"): drop_care_plan,
}
# Values that were null, and are now given. The rest of the answer must be the same.
FILLED_IN = {
    ("format-1", "file: Maximo"): ["result.errors.0.subject", "csv.content.rows.1.id", "xlsx.content.plans.rows.1.id"]
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("releases"), api_keys=KEYS) as running:
        yield running


@each_release
def test_no_route_field_or_value_has_gone_and_nothing_has_become_required(service, release):
    assert api_breaks(load(release / "openapi.json.gz"), service.get("/openapi.json").json()) == set()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda api, _: api["paths"].pop("/v1/plans"), "/v1/plans: is gone"),
        (lambda _, types: types["Subject"]["properties"].pop("hazard_ratio"), "subject hazard_ratio is gone"),
        (lambda _, types: types["Subject"]["required"].append("id"), "id has become required"),
        (lambda _, types: types["PlanRequest"]["properties"]["time_unit"]["enum"].remove("week"), "allows 'week'"),
        (lambda _, types: types["Capacity"]["properties"]["per_day"].update(maximum=9), "lower maximum"),
        (lambda _, types: types["Subject"]["properties"]["hazard_ratio"].update(default=2), "another default"),
        (lambda _, types: types["Visit"]["required"].remove("latest"), "latest has become optional"),
        (lambda _, types: types["Visit"]["properties"]["time"].update(type="string"), "no longer number"),
    ],
)
def test_the_comparison_sees_each_kind_of_break(damage, words):
    old = load(RELEASES[0] / "openapi.json.gz")
    new = copy.deepcopy(old)
    damage(new, new["components"]["schemas"])
    assert any(words in fault for fault in api_breaks(old, new))


@each_release
def test_commands_flags_and_settings_are_all_there(release):
    old, commands, settings = load(release / "interface.json"), command_line(), settings_schema()
    assert list(differences(old["command_line"], commands)) == []
    assert not any(flag["required"] for name in old["command_line"] for flag in commands[name]["flags"].values())
    assert SchemaComparison(old["settings"], settings, is_request=True).breaks(old["settings"], settings) == []


@pytest.mark.parametrize(("release", "name"), ANSWERS)
def test_answers_and_exports_are_the_same(service, release, name):
    assert_answer_is_kept(service, release, name)


def assert_answer_is_kept(service, release, name):
    case = ANSWERS[release, name]
    answer = answer_of(service, ask(service, *case["request"]))
    if (release, name) in CORRECTED_EXPORTS:
        case = copy.deepcopy(case)
        CORRECTED_EXPORTS[release, name](case["answer"], answer)
    if (release, name) not in CORRECTED:
        filled_in = FILLED_IN.get((release, name), [])
        assert list(differences(case["answer"], answer)) == filled_in, name
        assert not any(dig(case["answer"], path) for path in filled_in)
        return
    _, path, right = CORRECTED[release, name]
    assert dig(answer["result"], path) == right != dig(case["answer"]["result"], path)


@each_release
def test_a_data_folder_opens_whole_and_its_work_finishes(release, tmp_path):
    shutil.copytree(release / "data", tmp_path / "data")
    jobs = load(release / "jobs.json.gz")
    with serve(tmp_path, api_keys=KEYS) as service:
        for name, job_id in jobs["finished"].items():
            case = ANSWERS[release.name, name]
            assert list(differences(case["answer"], answer_of(service, service.job(job_id)))) == [], name
        assert service.job(jobs["cancelled"])["status"] == "cancelled"

        for job_id, expected in jobs["unfinished"].items():
            job = service.ended(job_id)
            assert list(differences(expected, job)) == []
            table = service.get(f"/v1/jobs/{job_id}/result?format=csv").text
            assert len(table.splitlines()) == 1 + len(job["result"].get("plans") or job["result"]["items"])

        # A cached answer may have been corrected since, so only the engine that made it serves it.
        name, job_id = next(iter(jobs["finished"].items()))
        again, before = ask(service, *ANSWERS[release.name, name]["request"]), service.job(job_id)
        assert again["cached"] == (again["engine_version"] == before["engine_version"])
        assert list(differences(before["result"], again["result"])) == []
