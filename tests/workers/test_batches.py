import csv
import io
import json

import pytest

from schemas.batches import MAX_ITEMS
from tests.calls import call
from tests.service.bodies import QUICK, SLOW, batch, endless, pointers, problem_in, quick, slow, unanswerable
from tests.service.running import is_alive, stored_bytes, until
from workers.operations.batches import BATCHES
from workers.operations.fanout import run_here
from workers.operations.rosters import ROSTERS
from workers.operations.routes import read_request

SOLVED = 'nextcheck_items_total{outcome="solved"}'


def test_results_keep_their_order_and_a_bad_item_fails_alone(service):
    good = [quick(), quick()]
    asked = [
        (QUICK, good[0]),
        (QUICK, quick(test={"sensitivity": 90})),
        (QUICK, quick(rate=float("nan"))),
        (QUICK, quick(rate=10**40, note="\ud800")),
        ("release/optimize", unanswerable()),
        (QUICK, "{}"),
        (QUICK, {"route": QUICK, "body": quick()}),
        ("nothing/\noptimize", {}),
        ("batches", batch(QUICK, good)),
        (f"/v1/{QUICK}", good[1]),
    ]
    items = [{"id": number, "route": route, "body": body} for number, (route, body) in enumerate(asked)]
    reply = service.post("/v1/batches", content=json.dumps({"items": items}))
    job = service.ended(reply.json()["id"])
    result = job["result"]
    assert (result["succeeded"], result["failed"], job["progress"]) == (2, 8, {"done": 10, "total": 10})
    assert [item["id"] for item in result["items"]] == list(range(10))
    first, *bad, last = result["items"]
    assert [first["result"], last["result"]] == [call(QUICK, body) for body in good]
    assert [item["error"]["status"] for item in bad] == [422] * 6 + [404] * 2
    assert [pointers(item["error"])[0] for item in bad[:5]] == [
        "/test/sensitivity",
        "/rate",
        "/rate",
        "/costs/testing",
        "",
    ]
    assert "NaN" in bad[1]["error"]["detail"]


def test_items_use_and_fill_the_cache_and_equal_ones_are_solved_once(service):
    known, new = quick(), quick()
    service.solve(QUICK, known)
    before = service.metric(SOLVED)
    body = batch(QUICK, [known, *[new, dict(reversed(new.items()))] * 50])
    items = service.result("batches", body)["items"]
    assert [item["cached"] for item in items[:2]] == [True, False]
    assert service.metric(SOLVED) == before + 1
    single = service.solve(QUICK, new)
    assert single["cached"] and all(item["result"] == single["result"] for item in items[1:])
    assert service.get(f"/v1/jobs/{single['id']}/result").json() == single["result"]
    assert service.solve("batches", body)["cached"]


def test_a_large_batch_is_read_in_a_subprocess_and_streamed_back_whole(service):
    bodies = [quick() for _ in range(1500)]
    job = service.solve("batches", batch(QUICK, bodies * 6))
    assert job["result"]["succeeded"] == 9000
    lines = service.get(f"/v1/jobs/{job['id']}/result", headers={"Accept": "application/x-ndjson"}).text.splitlines()
    assert [json.loads(line) for line in lines] == job["result"]["items"]
    for number in range(0, 9000, 499):
        assert job["result"]["items"][number]["result"] == call(QUICK, bodies[number % 1500])

    too_many = service.post("/v1/batches", json=batch(QUICK, [0] * (MAX_ITEMS + 1)))
    assert str(MAX_ITEMS) in problem_in(too_many, 422)["detail"]


@pytest.mark.parametrize(
    ("items", "pointer"),
    [
        ([], "/items"),
        ([{"id": "a", "body": {}}], "/items/0/route"),
        ([{"id": "\ud800", "route": QUICK, "body": {}}], "/items/0/id"),
        ([{"id": 10**30, "route": QUICK, "body": {}}], "/items/0/id"),
        ([{"route": "\ud800", "body": {}}], "/items/0/route"),
    ],
)
def test_a_fault_in_the_list_itself_refuses_the_batch(service, items, pointer):
    assert pointers(problem_in(service.post("/v1/batches", content=json.dumps({"items": items})), 422)) == [pointer]


def test_csv_keeps_text_as_text_and_numbers_as_numbers(service):
    ids = ["=1+1", "+1", "-1", "@A1", 'a,"b"\nc']
    bodies = [quick(policy={"time": 1000}) for _ in ids[1:]] + [{}]
    items = [{"id": name, "route": QUICK, "body": body} for name, body in zip(ids, bodies, strict=True)]
    job = service.solve("batches", {"items": items})
    rows = list(csv.DictReader(io.StringIO(service.get(f"/v1/jobs/{job['id']}/result?format=csv").text)))
    assert [row["id"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@A1", ids[4]]
    assert (
        float(rows[0]["metrics.expected_gain"]) == job["result"]["items"][0]["result"]["metrics"]["expected_gain"] < 0
    )
    assert (rows[4]["status"], rows[4]["metrics.expected_gain"]) == ("failed", "")
    assert "required" in rows[4]["error"]


def test_single_requests_pass_a_batch_that_fills_its_workers_and_cancel_stops_it(service):
    job_id = service.start("batches", batch(SLOW, [slow(0.001), *(endless() for _ in range(20))]))
    until(lambda: service.job(job_id)["progress"]["done"] > 0)
    assert service.job(job_id)["progress"]["total"] == 21
    pid = service.holder(job_id)
    assert service.result(QUICK, quick())
    assert service.job(job_id)["status"] == "running"
    assert service.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    until(lambda: not is_alive(pid))
    assert service.result("batches", batch(QUICK, [quick()]))["succeeded"] == 1
    assert [key.decode().rpartition(":")[2] for key in sorted(service.redis.keys(f"*{job_id}*"))] == [job_id, "digests"]


def test_a_small_batch_gets_a_turn_while_a_long_one_runs(service):
    long = service.start("batches", batch(SLOW, [slow(0.1) for _ in range(3000)]))
    service.holder(long)
    assert service.result("batches", batch(QUICK, [quick()]))["succeeded"] == 1
    assert service.job(long)["status"] == "running"
    service.delete(f"/v1/jobs/{long}")


def test_delete_erases_the_cached_copies_of_all_items(service):
    bodies = [quick(policy={"time": 9.87654321}) for _ in range(2100)]
    job_id = service.solve("batches", batch(QUICK, bodies))["id"]
    assert service.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert b"9.87654321" not in stored_bytes(service.redis)
    assert not service.redis.keys(f"*{job_id}*")


@pytest.mark.parametrize("route", [operation.route for operation in ROSTERS.internal_operations])
def test_a_rosters_own_questions_cannot_be_items(service, route):
    body = batch(route, [{}])
    here = run_here(BATCHES, read_request("batches", json.dumps(body).encode()), 25, lambda done, total: None, 90)
    for item in (service.result("batches", body)["items"][0], json.loads(here[0][0])):
        assert item["error"]["status"] == 404 and "is not a route" in item["error"]["detail"]
