"""`previous` as a job of the real service."""

import pytest

from tests.engine.planning.checks import body, on, roster
from tests.service.bodies import batch, problem_in, quick
from tests.service.running import Client, serve
from workers.store.keys import job_key

KEYS = {"ward": "w" * 32, "erp": "e" * 32}
ASKED = body(
    subjects=[{"id": "A", "origin": on(-119)}, {"id": "B", "origin": on(-50)}],
    programme="plant",
    capacity={"per_day": 1},
)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = ",".join(f"{name}:{key}" for name, key in KEYS.items())
    with serve(tmp_path_factory.mktemp("keyed"), api_keys=keys, retention_seconds=1000, workers=1) as running:
        yield running


def cause(client, previous, **changes):
    reply = client.post("/v1/rosters", json={**ASKED, "previous": previous, **changes}, headers={"Prefer": "wait=60"})
    [error] = problem_in(reply, 422)["errors"]
    assert error["pointer"].startswith("/previous")
    return error["detail"]


def test_a_job_serves_as_its_result_does(service):
    first = service.solve("rosters", ASKED)
    broken = {**ASKED, "as_of": on(50), "subjects": [ASKED["subjects"][0], {"id": "B"}]}
    second = service.solve("rosters", {**broken, "previous": {"job": first["id"]}})
    assert second["result"] == roster({**broken, "previous": first}) and second["result"]["carried"]
    later = {**ASKED, "as_of": on(51)}
    assert service.result("rosters", {**later, "previous": {"job": second["id"]}}) == roster(
        {**later, "previous": second}
    )


def test_a_single_plan_and_a_batch_item_can_name_a_job(keyed):
    first = keyed.solve("plans", asked := body(programme="plant"))
    again = {**asked, "as_of": on(1), "previous": {"job": first["id"]}}
    [item] = keyed.result("batches", batch("plans", [again]))["items"]
    for result in (item["result"], keyed.result("plans", {**again, "as_of": on(2)})):
        assert result["totals"]["changes"]["kept"] == len(first["result"]["visits"])


def test_a_job_with_a_programme_is_kept_for_35_days(keyed):
    with_one, without = (keyed.solve("rosters", {**ASKED, "programme": name}) for name in ("kept", None))
    assert keyed.solve("rosters", {**ASKED, "programme": "kept"})["cached"]
    lives = [keyed.redis.ttl(job_key(job["id"], *part)) for job in (with_one, without) for part in ((), ("rows",))]
    assert lives == pytest.approx([35 * 86_400] * 2 + [1000] * 2, abs=300)


def test_a_previous_that_is_not_this_programmes_is_refused_with_the_cause(keyed):
    job = keyed.solve("rosters", ASKED)
    with Client(keyed.url, KEYS["erp"]) as other:
        assert "another client's" in cause(other, {"job": job["id"]}) and "another client's" in cause(other, job)
        [item] = other.result("batches", batch("plans", [body(previous={"job": job["id"]})]))["items"]
        assert "another client's" in item["error"]["errors"][0]["detail"]
        assert (
            other.result("rosters", ASKED)["plans"][0]["visits"][0]["id"]
            != job["result"]["plans"][0]["visits"][0]["id"]
        )
    assert 'the programme "plant"' in cause(keyed, {"job": job["id"]}, programme="other")
    assert "name a plan or a roster" in cause(keyed, {"job": keyed.solve("release/evaluate", quick())["id"]})
    assert "no such job" in cause(keyed, {"job": f"{job['id']}:rows"})
    keyed.result("rosters", {**ASKED, "previous": {"job": job["id"]}})
    keyed.redis.expire(job_key(job["id"]), 0)
    assert "expired" in cause(keyed, {"job": job["id"]})
