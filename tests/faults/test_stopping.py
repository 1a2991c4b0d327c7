"""A stop, or an outage of Redis, is never counted as a failed try."""

import os
import signal
import stat
import struct
import time
from pathlib import Path

import pytest

from tests.service.bodies import SLOW, batch, slow
from tests.service.running import descendants, is_alive, kill, serve, until
from workers.operations.routes import ROUTES
from workers.store.keys import RUNNING, LeaseHolder, job_key

TRIES = 3


def freeze_a_step(service):
    """Stops the process of a roster's step, which makes the step as long as one likes. Returns its pid."""

    def frozen():
        for name, text in service.redis.hgetall(RUNNING).items():
            if b":step:" in name and is_alive(pid := LeaseHolder.parse(text).pid):
                os.kill(pid, signal.SIGSTOP)
                if service.redis.hget(RUNNING, name) == text:
                    return pid
                os.kill(pid, signal.SIGCONT)
        return None

    return until(frozen, "a step")


def assert_no_try_was_counted(service, job_id):
    assert int(service.redis.hget(job_key(job_id), "tries") or 0) == 0
    for cause in ("process_lost", "worker_lost"):
        assert not service.metric(f'nextcheck_interruptions_total{{cause="{cause}"}}')


def test_a_long_step_is_requeued_at_each_stop_and_the_roster_succeeds(tmp_path):
    example = ROUTES["rosters"].example
    subjects = [example["subjects"][0] | {"id": str(number)} for number in range(30_000)]
    roster = {name: example[name] for name in example.keys() - {"budget", "capacity"}} | {"subjects": subjects}
    job_id = None
    for stop in range(TRIES + 1):
        with serve(tmp_path, workers=1, time_limit_seconds=15) as service:
            job_id = job_id or service.start("rosters", roster)
            freeze_a_step(service)
            assert service.metric('nextcheck_interruptions_total{cause="stopped"}') >= stop
            children = descendants(service.server.process.pid)
            service.server.process.terminate()
            assert service.server.process.wait(15) == 0  # before the supervisor would kill what is left
            assert not any(map(is_alive, children))
    with serve(tmp_path) as service:
        assert len(service.ended(job_id)["result"]["plans"]) == len(subjects)
        assert_no_try_was_counted(service, job_id)


def garble_its_pipes(pid):
    """As when a process is ended in the middle of a message to its worker."""
    for link in Path(f"/proc/{pid}/fd").iterdir():
        if int(link.name) > 2 and str(link.readlink()).startswith("pipe:") and link.lstat().st_mode & stat.S_IWUSR:
            link.write_bytes(struct.pack(">i", 4) + bytes(4))


def test_a_worker_that_celery_gives_up_is_replaced(tmp_path):
    with serve(tmp_path, workers=1, worker_timeout_seconds=2, time_limit_seconds=600) as service:
        frozen = service.freeze(job_id := service.start(SLOW, slow()))  # Celery would wait for it
        garble_its_pipes(frozen)
        (died,) = service.server.wait_for("child died")
        assert "UnpicklingError" in service.server.log_path.read_text()
        assert (died["child"], died["code"]) == ("worker-interactive", 1)
        assert service.ended(job_id)["status"] == "succeeded"
        assert not is_alive(frozen)


def test_an_immediate_stop_is_not_a_try(tmp_path):
    jobs = None
    for _ in range(TRIES):
        with serve(tmp_path, workers=1, worker_timeout_seconds=2) as service:
            jobs = jobs or [service.start(SLOW, slow(4)), service.start("batches", batch(SLOW, [slow(4)]))]
            for job_id in jobs:
                service.freeze(job_id)
            service.server.process.terminate()
            service.server.process.send_signal(signal.SIGINT)
            assert service.server.process.wait(10) == 0
    with serve(tmp_path, worker_timeout_seconds=2) as service:
        assert service.ended(jobs[0])["status"] == "succeeded"
        assert service.ended(jobs[1])["result"]["succeeded"] == 1
        assert_no_try_was_counted(service, jobs[0])


@pytest.mark.parametrize("outage", [0, 3])
def test_an_outage_of_redis_is_not_a_try(tmp_path, outage):
    with serve(tmp_path, worker_timeout_seconds=2) as service:
        jobs = [service.start(SLOW, slow(8)), service.start("batches", batch(SLOW, [slow(8)]))]
        for _ in range(TRIES):
            pids = [service.holder(job_id) for job_id in jobs]
            service.server.process.send_signal(signal.SIGSTOP)
            kill(service.server.child("redis"))
            time.sleep(outage)
            service.server.process.send_signal(signal.SIGCONT)
            until(lambda: service.get("/readyz").status_code == 200 and not any(map(is_alive, pids)))  # noqa: B023
        assert service.ended(jobs[0])["status"] == "succeeded"
        assert service.ended(jobs[1])["result"]["succeeded"] == 1
        assert_no_try_was_counted(service, jobs[0])
