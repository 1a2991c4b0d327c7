"""An external Redis with few permissions, with unsafe settings, or with the data of an earlier release."""

import re
import shutil

import pytest

from tests.faults.traffic import assert_works_again
from tests.releases.comparing import differences, load
from tests.releases.observing import KEYS, RELEASES
from tests.service.api.test_access import SECRET, called, receiver  # noqa: F401
from tests.service.bodies import QUICK, SLOW, batch, endless, quick, slow
from tests.service.redis_servers import PROGRAM, RedisServer
from tests.service.running import ROOT, Client, Process, is_alive, kill, nextcheck, serve, until
from workers.operations.routes import ROUTES
from workers.store.address import RedisAddress
from workers.store.checks import PERMISSIONS, missing_permissions

each_program = pytest.mark.parametrize("program", [PROGRAM, "redis-server"], ids=["valkey", "redis"])


def documented_permissions():
    return re.search(r"ACL SETUSER nextcheck on >PASSWORD\s(.*?)```", (ROOT / "docs/redis.md").read_text(), re.S)[
        1
    ].split()


def user_with(redis, permissions):
    redis.client.execute_command("ACL", "SETUSER", "nextcheck", "reset", "resetchannels", "on", ">secret", *permissions)
    return redis.url_for("nextcheck", "secret")


@each_program
def test_all_works_with_the_permissions_that_the_docs_list(tmp_path, program, receiver):  # noqa: F811
    assert sorted(documented_permissions()) == PERMISSIONS
    hooks = dict(webhook_hosts=receiver.host, webhook_secret=SECRET, webhook_retry_seconds=0.0001)
    with (
        RedisServer(tmp_path, "maxmemory 100mb", program=program) as redis,
        serve(tmp_path, redis_url=user_with(redis, documented_permissions()), **hooks) as service,
    ):
        service.redis = redis.client  # the test's own checks need more permissions
        assert service.get("/readyz").json()["warnings"] == []
        body, path = quick(), f"/{redis.port}"
        service.start(QUICK, body, **{"Callback-Url": f"http://{receiver.host}{path}"})
        called(receiver, path)
        job = service.solve("batches", batch(QUICK, [body, quick()]))
        assert service.solve(QUICK, body)["cached"] and service.result("rosters", ROUTES["rosters"].example)["plans"]
        assert service.delete(f"/v1/jobs/{job['id']}").status_code == 204

        frozen = service.freeze(job_id := service.start(SLOW, endless()))
        service.post(f"/v1/jobs/{job_id}/cancel")
        until(lambda: not is_alive(frozen))
        kill(service.holder(job_id := service.start("batches", batch(SLOW, [slow()]))))
        assert service.ended(job_id)["result"]["succeeded"] == 1
        redis.client.client_kill_filter(user="nextcheck")
        assert_works_again(service)
        assert service.metric("nextcheck_redis_up") == 1
        service.server.process.terminate()
        assert service.server.process.wait(40) == 0
        refused = {entry["object"] for entry in redis.client.acl_log(100)}
        assert {name for name in refused if not name.startswith("client")} == set()  # redis-py's optional greetings


@each_program
def test_each_missing_permission_is_named_and_the_check_changes_nothing(tmp_path, program):
    with RedisServer(tmp_path, program=program) as redis:
        for permission in set(PERMISSIONS) - {"+info"}:
            assert missing_permissions(RedisAddress(user_with(redis, set(PERMISSIONS) - {permission})).client()) == [
                permission
            ]
        categories = [permission for permission in PERMISSIONS if permission[0] != "+"] + [
            "+@all",
            "-@dangerous",
            "+info",
        ]
        assert missing_permissions(RedisAddress(user_with(redis, categories)).client()) == []
        assert redis.client.keys() == []


@pytest.mark.parametrize(
    "command", [("serve", "--port", 0), ("api", "--port", 0), ("worker",)], ids=lambda each: each[0]
)
def test_no_command_starts_without_its_permissions_or_with_a_wrong_password(tmp_path, command):
    with RedisServer(tmp_path) as redis:
        refused = nextcheck(*command, redis_url=user_with(redis, ["~nextcheck:*", "+@all", "-@scripting"]))
        assert refused.returncode == 1
        assert refused.stderr.endswith(
            ": &nextcheck:* &nextcheck:1:celery.pidbox +evalsha +script|exists +script|load\n"
        )
        refused = nextcheck(*command, redis_url=redis.url_for(password="wrong-secret"))
        assert refused.returncode == 1 and "password" in refused.stderr and "wrong-secret" not in refused.stderr


def test_eviction_and_a_missing_log_are_warned_of_until_they_are_corrected(tmp_path):
    with (
        RedisServer(tmp_path, "appendonly no", "maxmemory-policy allkeys-lru") as redis,
        serve(tmp_path, redis_url=redis.url) as service,
    ):
        eviction, log = warnings = service.get("/readyz").raise_for_status().json()["warnings"]
        assert "allkeys-lru" in eviction and "noeviction" in eviction and "appendonly yes" in log
        assert {event["warning"] for event in service.server.events("redis check")} == set(warnings)
        redis.client.config_set("maxmemory-policy", "noeviction")
        assert service.get("/readyz").json()["warnings"] == [log]


def test_a_certificate_that_is_not_trusted_is_refused_and_named(tmp_path):
    with RedisServer(tmp_path, tls=True, program="redis-server") as redis:
        url = redis.url.partition("?")[0]
        with Process(tmp_path, "serve", "--port", 0, redis_url=url, workers=1) as server:
            with Client(server.wait_for("listening")[0]["url"]) as client:
                assert client.get("/readyz").status_code == 503
            assert all("certificate verify failed" in event["warning"] for event in server.wait_for("redis check", 3))
            assert redis.client.keys() == [] and not server.events("worker ready")


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_unfinished_jobs_of_a_release_finish(tmp_path, release):
    redis, jobs = RedisServer(tmp_path, db=0), load(release / "jobs.json.gz")
    shutil.copytree(release / "data", redis.folder, dirs_exist_ok=True)
    with redis, serve(tmp_path, redis_url=redis.url, api_keys=KEYS) as service:
        assert all(service.job(job_id)["status"] == "succeeded" for job_id in jobs["finished"].values())
        for job_id, expected in jobs["unfinished"].items():
            assert list(differences(expected, service.ended(job_id))) == []
