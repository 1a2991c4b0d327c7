"""Two API processes and two workers on one external Redis with a password."""

from contextlib import ExitStack

import pytest
from redis import Redis

from tests.service.bodies import QUICK, SLOW, batch, endless, problem_in, quick, slow
from tests.service.redis_servers import RedisServer
from tests.service.running import PATIENCE, Client, Process, descendants, holder, until

pytestmark = pytest.mark.slow


def test_any_api_and_any_worker_can_serve_any_job(tmp_path):
    # Folders named like our packages, where the processes start, must not be imported.
    for package in ("engine", "schemas", "service", "workers"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise SystemExit('shadowed')")

    with ExitStack() as stack:
        url = stack.enter_context(RedisServer(tmp_path)).url

        def start(*arguments):
            settings = dict(redis_url=url, api_keys="ward:secret", workers=1, worker_timeout_seconds=4)
            return stack.enter_context(Process(tmp_path, *arguments, **settings))

        apis = [start("api", "--port", 0) for _ in range(2)]
        one, other = (stack.enter_context(Client(api.wait_for("listening")[0]["url"], "secret")) for api in apis)
        assert "No worker" in problem_in(one.get("/readyz"), 503)["detail"]
        body = quick()
        job_id = one.start(QUICK, body)
        assert other.start(QUICK, body) == job_id

        workers = [start("worker") for _ in range(2)]
        assert other.ended(job_id)["status"] == "succeeded"
        assert other.solve(QUICK, body)["cached"]
        until(lambda: one.get("/readyz").json().get("workers") == {"interactive": 2, "batch": 2})
        assert other.ended(one.start("batches", batch(QUICK, [quick() for _ in range(300)])))["result"]["failed"] == 0

        redis = Redis.from_url(url)
        jobs = [one.start(SLOW, endless()) for _ in range(2)]
        pids = {holder(redis, job_id) for job_id in jobs}
        assert [len(pids & set(descendants(worker.process.pid))) for worker in workers] == [1, 1]
        assert [other.post(f"/v1/jobs/{job_id}/cancel").json()["status"] for job_id in jobs] == ["cancelled"] * 2

        job_id = one.start(SLOW, slow())
        pid = holder(redis, job_id)
        lost, survivor = workers if pid in descendants(workers[0].process.pid) else reversed(workers)
        lost.kill(), apis[0].kill()
        assert other.ended(job_id)["status"] == "succeeded"

        for process in (apis[1], survivor):
            process.process.terminate()
        assert [process.process.wait(PATIENCE) for process in (apis[1], survivor)] == [0, 0]
        assert not any("p@ss" in each.log_path.read_text() or "p%40ss" in each.log_path.read_text() for each in workers)
