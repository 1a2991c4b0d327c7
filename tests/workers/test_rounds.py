"""The fan-out and the store, on a real Redis, with this process as the worker."""

import asyncio
import json
from dataclasses import replace

import pytest

from engine.core import Refusal
from schemas.fields import Schema
from schemas.jobs import Failure
from service.api.documents import completed_job
from service.api.jobs import Jobs
from tests.service.bodies import QUICK, batch, quick
from tests.service.redis_servers import RedisServer
from tests.service.running import until
from workers.celery import tasks
from workers.operations.fanout import Ask, Done, FanOut, Question, run_here
from workers.operations.routes import FAN_OUTS, ROUTES, Submission, prepare
from workers.operations.table import OPERATIONS
from workers.settings import Settings
from workers.store import retries, rounds, sweep
from workers.store.keys import PREFIX, Shard, Task
from workers.store.leases import Lease, LeaseLost

BODY = quick()
INTERACTIVE = PREFIX + Shard.of("interactive", 0).queue


class Doubling(Schema):
    start: float


class Doubled(Schema):
    found: list[float]
    time: float


def doubling(request, rounds, deadline, caller):
    """Asks nothing, and then doubles the testing time until 2.9 of the 3 faults are found."""
    if request.start <= 0:
        raise Refusal("/start", "start above 0")
    if not rounds:
        return Ask([], note=json.dumps(request.start / 2).encode())
    found = [json.loads(answer.text)["metrics"]["expected_found"] for each in rounds for answer in each]
    time = json.loads(rounds[-1].note)
    if found and found[-1] > 2.9:
        return Done((json.dumps(value).encode() for value in found), lambda: Doubled(found=[], time=time))
    question = Question(QUICK, json.dumps({**BODY, "policy": {"time": 2 * time}}).encode())
    return Ask([question] * 2, note=json.dumps(2 * time).encode())


DOUBLING = FanOut("doubling", Doubling, Doubled, "found", doubling)


class Bench:
    def __init__(self, url, runner):
        self.settings, self.run = Settings(redis_url=url), runner.run
        self.jobs = Jobs(self.settings)
        self.store = self.jobs.store

    def submit(self, submission):
        return self.run(self.jobs.submit("ward", submission, "", "request"))[0].id.decode()

    def read(self, job_id):
        return self.run(self.jobs.read("ward", job_id))

    def claim(self, queue="batch"):
        with self.store.celery.connection() as connection:
            message = connection.default_channel.basic_get(Shard.of(queue, 0).queue, no_ack=True)
        return message and Lease.claim(self.store, Task.parse(message.payload[0][0].encode()), "worker", "message", 30)

    def work(self, queue="batch"):
        while lease := self.claim(queue):
            getattr(tasks, lease.task.kind)(lease)

    def result(self, job_id):
        return json.loads(b"".join(completed_job(self.jobs, "ward", self.read(job_id)).json()))

    def release(self, lease, cause="process_lost"):
        retries.release(self.store, lease.task, lease.holder, cause)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setitem(FAN_OUTS, "doubling", DOUBLING)
    monkeypatch.setitem(ROUTES, "doubling", DOUBLING)
    with RedisServer(tmp_path) as redis, asyncio.Runner() as runner:
        yield Bench(redis.url, runner)


def test_several_rounds_give_the_same_on_redis_as_in_process(bench):
    job_id = bench.submit(Submission.of("doubling", Doubling(start=1)))
    bench.work()
    rows, rest = run_here(DOUBLING, Doubling(start=1), 25, lambda done, total: None, 90)
    assert bench.result(job_id) == {"found": [float(row) for row in rows], **json.loads(rest)}
    assert (json.loads(rest), bench.read(job_id).done, len(rows)) == ({"time": 16}, b"10", 10)


def test_a_refusal_by_a_step_fails_the_job(bench):
    job_id = bench.submit(Submission.of("doubling", Doubling(start=0)))
    bench.work()
    assert json.loads(bench.read(job_id).error)["errors"] == [{"pointer": "/start", "detail": "start above 0"}]
    with pytest.raises(Failure):
        run_here(DOUBLING, Doubling(start=0), 25, lambda done, total: None, 90)


def test_only_the_item_that_keeps_killing_its_worker_fails(bench, monkeypatch):
    class Death(BaseException):
        pass

    def deadly(request, deadline):
        if request.faults == 13:
            raise Death
        return operation.function(request, deadline)

    operation = OPERATIONS[QUICK]
    deadly.__annotations__ = {"request": operation.request_type}
    monkeypatch.setitem(OPERATIONS, QUICK, replace(operation, function=deadly))
    submission = prepare("batches", json.dumps(batch(QUICK, [quick(faults=n) for n in range(8, 30)])).encode())
    job_id, deaths = bench.submit(submission), 0
    while lease := bench.claim():
        try:
            getattr(tasks, lease.task.kind)(lease)
        except Death:
            deaths += 1
            bench.release(lease)
    result = bench.result(job_id)
    assert (deaths, result["succeeded"], result["items"][5]["error"]["status"]) == (3, 21, 503)
    assert bench.submit(submission) != job_id


@pytest.mark.parametrize("distinct", [True, False])
def test_a_result_over_the_limit_fails_its_job(bench, distinct):
    bench.settings.result_limit_mb = 0.01
    bodies = [quick() for _ in range(200)] if distinct else [quick()] * 200
    job_id = bench.submit(prepare("batches", json.dumps(batch(QUICK, bodies)).encode()))
    bench.work()
    job = bench.read(job_id)
    assert b"NEXTCHECK_RESULT_LIMIT_MB" in job.error
    assert (int(job.done) < 200) == distinct
    assert not bench.store.redis.exists(f"{PREFIX}job:{job_id}:rows")


def test_a_worker_that_lost_its_lease_cannot_write(bench):
    job_id = bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
    late = bench.claim("interactive")
    sweep.release_silent_workers(bench.store)
    assert bench.read(job_id).status == b"queued"
    with pytest.raises(LeaseLost):
        tasks.solve(late)
    bench.work("interactive")
    assert bench.read(job_id).status == b"succeeded"


def test_a_message_lost_on_its_way_to_a_worker_is_sent_again_and_a_repeated_one_runs_once(bench):
    job_id = bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
    lost = bench.store.redis.rpop(INTERACTIVE)
    until(lambda: sweep.send_unsent(bench.store) or bench.store.redis.llen(INTERACTIVE))
    bench.store.redis.lpush(INTERACTIVE, lost)
    lease = bench.claim("interactive")
    assert bench.claim("interactive") is None
    tasks.solve(lease)
    assert bench.read(job_id).status == b"succeeded"


def test_a_task_that_a_crash_left_unsent_is_sent_by_the_sweep_and_only_once(bench, monkeypatch):
    with monkeypatch.context() as crashed:
        crashed.setattr(bench.store, "send", lambda task: None)
        single = bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
        many = bench.submit(prepare("batches", json.dumps(batch(QUICK, [quick()])).encode()))
        for _ in ("step", "chunk", "step"):
            assert bench.claim() is None
            crashed.undo()
            sweep.send_unsent(bench.store), sweep.send_unsent(bench.store)
            crashed.setattr(bench.store, "send", lambda task: None)
            lease = bench.claim()
            getattr(tasks, lease.task.kind)(lease)
    assert bench.store.redis.llen(INTERACTIVE) == 1
    bench.work("interactive")
    assert bench.result(single)["metrics"] and bench.result(many)["succeeded"] == 1


@pytest.mark.parametrize("cause", ["stopped", "store_lost"])
def test_a_stop_or_an_outage_is_never_a_failed_try(bench, cause):
    job_id = bench.submit(prepare("batches", json.dumps(batch(QUICK, [quick()])).encode()))
    for kind in ("step", "chunk", "step"):
        for _ in range(4):
            lease = bench.claim()
            assert kind == "step" or rounds.take(lease, 1)[0]
            bench.release(lease, cause)
        getattr(tasks, kind)(bench.claim())
    assert bench.result(job_id)["succeeded"] == 1


def test_an_answer_from_another_engine_version_is_not_cached(bench, monkeypatch):
    submission = prepare(QUICK, json.dumps(quick()).encode())
    job_id = bench.submit(submission)
    monkeypatch.setattr("workers.store.leases.engine_version", lambda: "9.9")
    bench.work("interactive")
    assert (bench.read(job_id).status, bench.read(job_id).engine) == (b"succeeded", b"9.9")
    assert bench.submit(submission) != job_id


def test_all_that_an_ended_job_leaves_expires(bench):
    bench.submit(prepare("batches", json.dumps(batch(QUICK, [quick(), {}])).encode()))
    bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
    bench.work(), bench.work("interactive")
    lasting = {key.decode() for key in bench.store.redis.scan_iter() if bench.store.redis.ttl(key) == -1}
    assert lasting == {PREFIX + "counts"}


def test_a_full_redis_takes_no_new_job_but_finishes_and_deletes_the_old(bench):
    job_id = bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
    bench.store.redis.config_set("maxmemory", 1)
    with pytest.raises(Failure, match="store is full"):
        bench.submit(prepare(QUICK, json.dumps(quick()).encode()))
    bench.work("interactive")
    bench.run(bench.jobs.admit("ward"))
    assert bench.result(job_id)["metrics"]
    bench.run(bench.jobs.erase("ward", job_id))
    assert not bench.store.redis.keys(PREFIX + "job:*")


@pytest.mark.parametrize(("seconds", "expired"), [(0, True), (1e6, False)])
def test_a_step_in_this_process_has_a_time_limit_too(seconds, expired):
    seen = set()

    def step(request, rounds, deadline, caller):
        seen.add(deadline.expired)
        return DOUBLING.step(request, rounds, deadline, caller)

    run_here(replace(DOUBLING, step=step), Doubling(start=1), 25, lambda done, total: None, seconds)
    assert seen == {expired}
