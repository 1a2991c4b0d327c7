import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.jobs import Job
from service.api.routes.responses import seconds_to_wait
from tests.calls import call
from tests.service.bodies import QUICK, SLOW, batch, endless, pointers, problem_in, quick, slow, unanswerable
from tests.service.running import is_alive, stored_bytes, until
from workers.operations.reading import canonical
from workers.operations.routes import ROUTES, load_request, prepare, unpack


def test_the_answer_is_the_engines(service):
    body = quick()
    job = service.solve(QUICK, body)
    assert (job["status"], job["cached"], job["error"]) == ("succeeded", False, None)
    assert job["result"] == call(QUICK, body)
    document = Job[dict].model_validate(job)
    assert document.created_at <= document.started_at <= document.finished_at
    assert document.progress.done == document.progress.total
    assert service.job(job["id"]) == job


def test_every_example_in_the_openapi_document_works(service):
    paths = service.get("/openapi.json").json()["paths"]
    for route, row in ROUTES.items():
        content = paths[f"/v1/{route}"]["post"]["requestBody"]["content"]["application/json"]
        row.result_type.model_validate(service.result(route, content["examples"]["example"]["value"]))


@pytest.mark.parametrize("route", [route for route in ROUTES if route != "batches"])
def test_a_worker_reads_the_canonical_request_back_unchanged(route):
    stored = prepare(route, json.dumps(ROUTES[route].example).encode()).stored
    assert canonical(load_request(route, stored)) == unpack(stored)


def test_models_are_listed_with_examples_that_work(service):
    models = service.get("/v1/models").json()["models"]
    assert {"hidden-failure", "release"} <= {model["name"] for model in models}
    for model in models:
        assert model["purpose"]
        assert service.result(model["routes"][0].removeprefix("/v1/"), model["example"])


def test_the_same_request_written_differently_is_a_hit_that_no_worker_sees(service):
    body = quick()
    first = service.solve(QUICK, body)
    solves = f'nextcheck_solve_seconds_count{{model="release",route="{QUICK}"}}'
    before = service.metric(solves)
    again = service.solve(QUICK, dict(reversed({**body, "faults": 3.0, "policy": {"time": 8.0}, "test": {}}.items())))
    assert again == {**first, "cached": True}
    assert service.metric(solves) == before > 0
    assert not service.solve(QUICK, {**body, "faults": 4})["cached"]


def test_identical_requests_in_flight_share_one_job(service):
    body = slow(0.3)
    with ThreadPoolExecutor(6) as threads:
        jobs = list(threads.map(lambda _: service.solve(SLOW, body), range(6)))
    assert len({job["id"] for job in jobs}) == 1
    assert all(job["status"] == "succeeded" for job in jobs)


def test_a_long_job_is_accepted_shows_progress_and_is_stopped_by_cancel(service):
    body = endless()
    reply = service.post(f"/v1/{SLOW}", json=body, headers={"Prefer": "wait=0.1"})
    job_id, address = reply.json()["id"], reply.headers["location"]
    assert (reply.status_code, address, reply.headers["retry-after"]) == (202, f"/v1/jobs/{job_id}", "1")
    until(lambda: service.job(job_id)["progress"]["done"] > 0)
    assert service.job(job_id)["status"] == "running"
    problem_in(service.get(f"{address}/result"), 409)

    assert [service.post(f"{address}/cancel").json()["status"] for _ in range(2)] == ["cancelled"] * 2
    problem_in(service.get(f"{address}/result"), 409)
    second = service.start(SLOW, body)
    assert second != job_id
    assert service.delete(f"/v1/jobs/{second}").status_code == 204
    assert service.job(job_id)["status"] == "cancelled"


def test_cancel_stops_a_process_that_does_not_cooperate_and_a_job_that_has_not_begun(service):
    running = [service.start(SLOW, endless()) for _ in range(2)]
    frozen = [service.freeze(job_id) for job_id in running]
    queued = service.start(SLOW, endless())
    assert service.job(queued)["status"] == "queued"
    for job_id in (queued, *running):
        service.post(f"/v1/jobs/{job_id}/cancel")
    until(lambda: not any(map(is_alive, frozen)))
    assert service.result(QUICK, quick())
    assert service.job(queued)["started_at"] is None


def test_cancel_leaves_a_finished_job_as_it_is(service):
    job = service.solve(QUICK, quick())
    assert service.post(f"/v1/jobs/{job['id']}/cancel").json() == job


def test_a_refusal_by_the_engine_is_a_422_and_is_not_cached(service):
    body = unanswerable()
    replies = [service.post("/v1/release/optimize", json=body, headers={"Prefer": "wait=60"}) for _ in range(2)]
    assert pointers(problem_in(replies[0], 422)) == ["/costs/testing"]
    assert replies[0].headers["location"] != replies[1].headers["location"]
    job = service.get(replies[0].headers["location"]).json()
    assert (job["status"], job["error"], job["result"]) == ("failed", replies[0].json(), None)


def test_delete_erases_the_input_the_result_and_the_cached_copy(service):
    body = quick(policy={"time": 7.654321987})
    job_id = service.solve(QUICK, body)["id"]
    assert b"7.654321987" in stored_bytes(service.redis)
    assert service.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert b"7.654321987" not in stored_bytes(service.redis)
    for method, tail in (("GET", ""), ("DELETE", ""), ("GET", "/result"), ("POST", "/cancel")):
        problem_in(service.request(method, f"/v1/jobs/{job_id}{tail}"), 404)
    assert not service.solve(QUICK, body)["cached"]


def test_the_result_alone_comes_as_format_or_accept_asks(service):
    job = service.solve(QUICK, quick())
    address = f"/v1/jobs/{job['id']}/result"
    assert service.get(address).json() == job["result"]
    table = service.get(address, headers={"Accept": "application/json;q=0.5, text/csv"})
    assert table.text == service.get(address, params={"format": "csv"}, headers={"Accept": "application/json"}).text
    assert table.headers["content-type"] == "text/csv; charset=utf-8"
    values = dict(csv.reader(io.StringIO(table.text)))
    assert float(values["metrics.expected_gain"]) == job["result"]["metrics"]["expected_gain"]
    assert "json, csv" in problem_in(service.get(address, params={"format": "ndjson"}), 406)["detail"]
    problem_in(service.get(address, headers={"Accept": "image/gif"}), 406)


@pytest.mark.parametrize(
    ("prefer", "seconds"),
    [
        ([], 10),
        (["wait=3"], 3),
        (["wait=9999"], 60),
        (["Respond-Async"], 0),
        (["respond-async", 'wait = "2"'], 2),
        (["wait=soon"], 10),
        (["wait=-1"], 10),
    ],
)
def test_prefer(prefer, seconds):
    assert seconds_to_wait(prefer, 10) == seconds


def test_a_field_that_a_request_may_leave_out_states_its_default_where_no_generator_requires_it(service):
    field = service.get("/openapi.json").json()["components"]["schemas"]["Subject"]["properties"]["hazard_ratio"]
    assert "default" not in field and field["x-default"] == 1 and field["description"].endswith("Default: `1.0`.")


def test_the_name_of_a_part_of_a_job_is_no_job(service):
    job_id = service.solve("batches", batch(QUICK, [quick()]))["id"]
    problem_in(service.get(f"/v1/jobs/{job_id}:rows"), 404)
