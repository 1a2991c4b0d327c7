"""Redis fails over while jobs keep coming."""

import os
import signal
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import quote, urlencode

import pytest

from tests.faults.traffic import assert_none_is_lost, assert_works_again, traffic
from tests.service.bodies import QUICK, SLOW, batch, problem_in, quick, slow
from tests.service.redis_servers import PASSWORD, PROGRAM, RedisServer
from tests.service.running import is_alive, serve, until
from tests.workers.test_faults import assert_all_processes_work
from workers.store.keys import ENDED


class Forwarder(socketserver.BaseRequestHandler):
    def handle(self):
        def copy(source, target):
            with suppress(OSError):
                while data := source.recv(65536):
                    target.sendall(data)
            with suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)

        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as redis:
            threading.Thread(target=copy, args=(redis, self.request), daemon=True).start()
            copy(self.request, redis)


@contextmanager
def endpoint(target):
    """As a host name does, it leads new connections to the port `target`, and leaves the old ones where they are."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forwarder) as server:
        server.target, server.daemon_threads = target, True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@contextmanager
def primary_and_replica(folder, **options):
    with (
        RedisServer(folder, **options) as primary,
        RedisServer(folder, f"replicaof 127.0.0.1 {primary.port}", **options) as replica,
    ):
        until(lambda: primary.client.info("replication").get("slave0", {}).get("state") == "online")
        yield primary, replica


def test_the_old_primary_stays_up_as_a_replica(tmp_path):
    with (
        primary_and_replica(tmp_path) as (old, new),
        endpoint(old.port) as name,
        serve(tmp_path, redis_url=old.url_for(port=name.server_address[1])) as service,
    ):
        with traffic(service) as caller:
            new.client.replicaof("NO", "ONE")
            until(lambda: caller.refused, "the old primary's writes, which it will throw away, to be refused")
            old.client.replicaof("127.0.0.1", new.port)
            until(lambda: "replica" in service.get("/readyz").text)
            problem_in(service.get("/readyz"), 503)
            name.target = new.port
            assert_works_again(service)
            caller.wait_for_more()
        assert_none_is_lost(service, caller.accepted)
        assert not service.metric('nextcheck_interruptions_total{cause="process_lost"}')


def test_no_connection_stays_with_an_old_primary_that_follows_nobody(tmp_path):
    with (
        primary_and_replica(tmp_path) as (old, new),
        endpoint(old.port) as name,
        socket.create_server(("127.0.0.1", 0)) as silent,
        serve(tmp_path, redis_url=old.url_for(port=name.server_address[1])) as service,
    ):
        with traffic(service) as caller:
            new.client.replicaof("NO", "ONE")
            name.target = new.port
            old.client.replicaof(*silent.getsockname())
            assert_works_again(service)
        assert_none_is_lost(service, caller.accepted)
        until(lambda: new.client.pubsub_numsub(ENDED)[0][1] and new.client.pubsub_numpat(), "the subscribers", 30)
        frozen = service.freeze(job_id := service.start(SLOW, slow()))
        service.post(f"/v1/jobs/{job_id}/cancel")
        until(lambda: not is_alive(frozen))


def test_no_new_id_is_given_out_just_after_the_last_replica_goes(tmp_path):
    with primary_and_replica(tmp_path) as (primary, replica), serve(tmp_path, redis_url=primary.url) as service:
        confirmed, refused, in_a_batch = quick(), quick(), quick()
        service.solve(QUICK, confirmed), service.solve("batches", batch(QUICK, [in_a_batch]))
        service.get("/readyz")
        replica.client.replicaof("NO", "ONE")
        # The last two are in the cache, under ids that the replica never got.
        for body in (refused, refused, in_a_batch):
            assert "failing over" in problem_in(service.post(f"/v1/{QUICK}", json=body), 503)["detail"]
        assert service.solve(QUICK, confirmed)["cached"]
        assert_works_again(service)
        assert service.result(QUICK, quick())


def test_a_full_redis_with_a_replica_still_gives_cached_answers(tmp_path):
    with primary_and_replica(tmp_path) as (primary, _), serve(tmp_path, redis_url=primary.url) as service:
        job = service.solve(QUICK, body := quick())
        (folder := tmp_path / "other").mkdir()
        with serve(folder, redis_url=primary.url) as other:  # it has not given this id out
            primary.client.config_set("maxmemory", 1)
            assert other.solve(QUICK, body)["id"] == job["id"]


def test_a_redis_that_hangs_holds_no_request_for_ever(tmp_path):
    with RedisServer(tmp_path) as redis, serve(tmp_path, redis_url=redis.url) as service:
        redis.process.send_signal(signal.SIGSTOP)
        with ThreadPoolExecutor(100) as threads:
            replies = list(threads.map(lambda _: service.get("/v1/jobs/any", timeout=45), range(100)))
        assert {reply.status_code for reply in replies} == {503}
        redis.process.send_signal(signal.SIGCONT)
        assert_works_again(service)


def test_tasks_that_end_while_redis_refuses_writes_cost_no_process(tmp_path):
    with (
        RedisServer(tmp_path) as redis,
        socket.create_server(("127.0.0.1", 0)) as silent,
        serve(tmp_path, redis_url=redis.url) as service,
    ):
        jobs = [service.start(SLOW, slow()) for _ in range(2)]
        frozen = [service.freeze(job_id) for job_id in jobs]
        redis.client.replicaof(*silent.getsockname())
        for pid in frozen:
            os.kill(pid, signal.SIGCONT)
        failed = '"celery.app.trace"'
        until(lambda: service.server.log_path.read_text().count(failed) + sum(not is_alive(pid) for pid in frozen) >= 2)
        redis.client.replicaof("NO", "ONE")
        assert_none_is_lost(service, jobs)
        assert_all_processes_work(service)


@pytest.mark.parametrize(("fault", "tls"), [("ordered", False), ("killed", False), ("ordered", True)])
def test_sentinel(tmp_path, fault, tls):
    options = dict(tls=tls, program="redis-server" if tls else PROGRAM)
    with ExitStack() as stack:
        old, new = stack.enter_context(primary_and_replica(tmp_path, **options))
        lines = [f"monitor jobs 127.0.0.1 {old.port} 2", f'auth-pass jobs "{PASSWORD}"']
        lines += ["down-after-milliseconds jobs 2000", "failover-timeout jobs 4000"]
        sentinels = [
            stack.enter_context(
                RedisServer(tmp_path, *(f"sentinel {line}" for line in lines), is_sentinel=True, **options)
            )
            for _ in range(3)
        ]
        states = lambda: [each.client.sentinel_masters()["jobs"] for each in sentinels]  # noqa: E731
        until(lambda: all((state["num-slaves"], state["num-other-sentinels"]) == (1, 2) for state in states()))
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinels)
        query = urlencode({"sentinel_password": PASSWORD, **old.query})
        url = f"redis{'s' * tls}+sentinel://:{quote(PASSWORD)}@{hosts}/jobs/3?{query}"
        service = stack.enter_context(serve(tmp_path, redis_url=url))

        with traffic(service) as caller:
            if fault == "ordered":
                sentinels[2].client.sentinel_failover("jobs")
            else:
                old.process.kill(), sentinels[0].process.kill()
            until(lambda: new.client.role()[0] == b"master")
            caller.wait_for_more()
            assert_works_again(service)
        assert_none_is_lost(service, caller.accepted)
        assert all(new.client.exists(f"nextcheck:1:job:{job_id}") for job_id in caller.accepted)
