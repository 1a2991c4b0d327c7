"""Each fault, with real processes. A frozen process cannot finish first, so the fault always meets a running job."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from tests.service.bodies import QUICK, SLOW, batch, endless, problem_in, quick, slow
from tests.service.running import PATIENCE, descendants, is_alive, kill, nextcheck, serve, until
from workers.store.keys import PREFIX

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("faults"), worker_timeout_seconds=4) as running:
        yield running


def assert_all_processes_work(service):
    jobs = [service.start(SLOW, endless()) for _ in range(2)]
    until(lambda: all(service.job(job_id)["status"] == "running" for job_id in jobs))
    for job_id in jobs:
        service.delete(f"/v1/jobs/{job_id}")
    assert service.result("batches", batch(QUICK, [quick()]))["succeeded"] == 1


def test_a_worker_child_is_killed(victim):
    job_id = victim.start(SLOW, slow())
    kill(victim.holder(job_id))
    assert victim.ended(job_id)["status"] == "succeeded"
    assert victim.metric('nextcheck_interruptions_total{cause="process_lost"}') == 1


def test_idle_worker_children_are_killed(victim):
    for name in ("worker-interactive", "worker-batch"):
        for pid in descendants(victim.server.child(name)):
            kill(pid)
    assert_all_processes_work(victim)


def test_a_job_that_keeps_killing_its_worker_fails_after_three_tries(victim):
    job_id = victim.start(SLOW, endless())
    for _ in range(3):
        kill(victim.holder(job_id))
    job = victim.ended(job_id)
    assert (job["status"], job["error"]["status"]) == ("failed", 503)
    assert "three tries" in job["error"]["detail"]
    assert_all_processes_work(victim)


def test_a_whole_worker_is_killed(victim):
    job_id = victim.start(SLOW, slow())
    frozen = victim.freeze(job_id)
    kill(victim.server.child("worker-interactive"))
    assert victim.ended(job_id)["status"] == "succeeded"
    assert not is_alive(frozen)


@pytest.mark.embedded
def test_redis_is_killed_with_one_process_busy_and_one_free(victim):
    body = quick()
    victim.solve(QUICK, body)
    job_id = victim.start(SLOW, slow())
    frozen = victim.freeze(job_id)
    os.kill(victim.server.process.pid, signal.SIGSTOP)  # or it would bring Redis back at once
    try:
        kill(victim.server.child("redis"))
        os.kill(frozen, signal.SIGCONT)
        for reply in (victim.post(f"/v1/{QUICK}", json=body), victim.get(f"/v1/jobs/{job_id}"), victim.get("/readyz")):
            assert problem_in(reply, 503) and reply.headers["retry-after"]
        assert victim.get("/healthz").status_code == 200
        assert "nextcheck_redis_up 0" in victim.get("/metrics").text
    finally:
        os.kill(victim.server.process.pid, signal.SIGCONT)
    until(lambda: victim.get("/readyz").status_code == 200)
    assert victim.solve(QUICK, body)["cached"]
    assert victim.ended(job_id)["status"] == "succeeded"
    assert_all_processes_work(victim)


def test_the_api_is_killed_while_it_takes_jobs_and_each_stored_one_is_also_queued(victim):
    def post_until_cut_off(_):
        with suppress(httpx.TransportError):
            while is_alive(api):
                victim.start(QUICK, quick())

    api, before = victim.server.child("api"), len(victim.redis.keys(PREFIX + "job:*"))
    with ThreadPoolExecutor(4) as threads:
        posting = threads.map(post_until_cut_off, range(4))
        until(lambda: len(victim.redis.keys(PREFIX + "job:*")) > before + 60)
        kill(api)
        list(posting)
    assert victim.result(QUICK, quick())
    for key in victim.redis.keys(PREFIX + "job:" + "?" * 32):
        until(lambda: victim.redis.hget(key, "finished"))  # noqa: B023


@pytest.mark.embedded
def test_a_second_serve_on_the_same_folder_or_port_is_refused(victim, tmp_path):
    second = nextcheck("serve", "--port", 0, "--data-dir", victim.data_dir)
    assert second.returncode == 1 and "already using the data folder" in second.stderr
    second = nextcheck("serve", "--port", victim.base_url.port, "--data-dir", tmp_path)
    assert second.returncode == 1 and "Cannot listen" in second.stderr
    assert victim.result(QUICK, quick())


def test_everything_is_killed_in_mid_batch_and_then_sigterm_drains(victim):
    batch_id = victim.start("batches", batch(SLOW, [slow(0.03) for _ in range(80)]))
    until(lambda: victim.job(batch_id)["progress"]["done"] >= 4)
    victim.freeze(batch_id)
    single_id = victim.start(SLOW, slow(0.3))
    victim.server.kill()

    with serve(victim.data_dir.parent, workers=1) as again:
        assert again.ended(batch_id)["result"]["succeeded"] == 80
        assert again.ended(single_id)["status"] == "succeeded"

        body, children = slow(), descendants(again.server.process.pid)
        frozen = again.freeze(again.start(SLOW, body))
        queued_id = again.start(QUICK, quick())
        with ThreadPoolExecutor(1) as threads:
            waiting = threads.submit(again.post, f"/v1/{SLOW}", json=body, headers={"Prefer": "wait=60"})
            until(lambda: again.metric('nextcheck_cache_requests_total{outcome="shared"}'))
            again.server.process.terminate()
            again.server.wait_for("draining")
            os.kill(frozen, signal.SIGCONT)
            assert waiting.result().json()["status"] == "succeeded"
        assert again.server.process.wait(PATIENCE) == 0
        assert not any(map(is_alive, children))
        assert all(line.startswith("{") for line in again.server.log_path.read_text().splitlines())

    with serve(victim.data_dir.parent, workers=1) as last:
        assert last.ended(queued_id)["status"] == "succeeded"
        children = descendants(last.server.process.pid)
        kill(last.server.process.pid)
        until(lambda: not any(map(is_alive, children)), "the children to end with their supervisor")
