"""Redis runs out of memory."""

import pytest

from tests.faults.traffic import assert_works_again
from tests.service.bodies import QUICK, batch, problem_in, quick
from tests.service.redis_servers import RedisServer
from tests.service.running import serve, until
from workers.settings import MEGABYTE


def swelling(count):
    """A batch that is small as it is stored, compressed, and whose questions and answers are not."""
    problem = {"lifetime": {"type": "exponential", "mean": 500}, "costs": {"inspection": 1, "downtime": 1}}
    times = [(index + 1) / 3 for index in range(60)]
    return batch(
        "hidden-failure/evaluate",
        [problem | {"policy": {"times": times}, "horizon": 400 + each} for each in range(count)],
    )


def used(redis):
    return redis.info("memory")["used_memory"]


def assert_fails_and_frees_its_memory(service, redis):
    kept, before = service.solve(QUICK, quick()), used(redis)
    job = service.ended(service.start("batches", swelling(6000)))
    assert (job["status"], job["error"]["status"]) == ("failed", 503)
    assert "ran out of memory" in job["error"]["detail"] and job["progress"]["done"] > 0
    until(lambda: used(redis) < before + MEGABYTE, "the memory to be freed")
    assert_works_again(service)
    assert service.job(kept["id"]) == kept


def test_a_batch_that_would_fill_redis_fails_and_later_jobs_run(tmp_path):
    with serve(tmp_path, redis_memory_mb=16) as service:
        assert_fails_and_frees_its_memory(service, service.redis)
        assert not service.redis.info("errorstats").get("errorstat_OOM")

        noise = [
            {"id": f"{number**7:x}"[:200] * 2, "route": QUICK, "body": {}} for number in range(10**6, 10**6 + 99_000)
        ]
        service.redis.config_set("maxmemory", used(service.redis) * 3 // 2)
        assert "store is full" in problem_in(service.post("/v1/batches", json={"items": noise}), 503)["detail"]
        assert service.result(QUICK, quick())


def test_such_a_batch_also_fails_for_a_user_that_may_not_see_the_memory(tmp_path):
    with (
        RedisServer(tmp_path, "maxmemory 16mb", "user blind on >secret ~* &* +@all -info") as redis,
        serve(tmp_path, redis_url=redis.url_for("blind", "secret")) as service,
    ):
        assert "+info" in service.get("/readyz").json()["warnings"][0]
        assert_fails_and_frees_its_memory(service, redis.client)


@pytest.mark.parametrize(("share", "status"), [(0.85, 200), (1.2, 503)])
def test_readyz_says_when_something_else_has_filled_redis(tmp_path, share, status):
    with serve(tmp_path, redis_memory_mb=200) as service:
        job = service.solve(QUICK, quick())
        service.redis.set("another application's", b"x" * 30 * MEGABYTE)
        service.redis.connection_pool.disconnect()
        until(lambda: service.redis.info("memory")["mem_not_counted_for_evict"] < MEGABYTE)
        service.redis.config_set("maxmemory", int(used(service.redis) / share))
        reply = service.get("/readyz")
        assert reply.status_code == status and "full" in reply.text
        assert "store is full" in problem_in(service.post(f"/v1/{QUICK}", json=quick()), 503)["detail"]
        assert service.job(job["id"]) == job
        assert service.delete(f"/v1/jobs/{job['id']}").status_code == 204
        service.redis.delete("another application's")
        assert_works_again(service)
