"""The data folder's disk fills up, or its log is damaged."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.faults.traffic import assert_none_is_lost, assert_works_again, traffic
from tests.service.bodies import QUICK, problem_in, quick
from tests.service.running import Process, nextcheck, serve, until

MULTI = b"*1\r\n$5\r\nMULTI\r\n"


@pytest.fixture
def filler(tmp_path):
    """A file on a small file system of the data folder's own."""
    (disk := tmp_path / "data").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m,mode=700", "tmpfs", disk], check=True)
    yield disk / "filler"
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(filler):
    with suppress(OSError), filler.open("ab", buffering=0) as file:
        for _ in range(5000):
            file.write(bytes(4096))


def last_log(folder):
    return max((folder / "data").glob("appendonlydir/*.incr.aof"), key=lambda path: int(path.name.split(".")[2]))


@pytest.mark.parametrize("settings", [{}, {"fsync": "always"}, {"compact_seconds": 1}], ids=str)
def test_it_carries_on_by_itself_once_there_is_room(tmp_path, filler, settings):
    with serve(tmp_path, **settings) as service:
        with traffic(service) as caller:
            until(lambda: fill(filler) or len(caller.refused) > 100, "some seconds of refusals")
            filler.unlink()
            assert_works_again(service)
            caller.wait_for_more()
        assert_none_is_lost(service, caller.accepted)
        assert not service.metric('nextcheck_interruptions_total{cause="process_lost"}')
    with serve(tmp_path) as again:
        assert_none_is_lost(again, caller.accepted)


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_nothing_accepted_is_lost_if_it_ends_while_the_disk_is_full(tmp_path, filler, end):
    with serve(tmp_path) as service:
        with traffic(service) as caller:
            until(lambda: fill(filler) or len(caller.refused) > 20)
            assert "disk" in caller.refused[-1] and "disk" in problem_in(service.get("/readyz"), 503)["detail"]
        if end == "stop":
            service.server.process.terminate()
            assert service.server.process.wait(40) == 0

    fill(filler)
    with Process(tmp_path, "serve", "--port", 0, "--data-dir", tmp_path / "data", workers=1) as still_full:
        still_full.wait_for("listening")
        time.sleep(2)  # for the rewrite of the log that follows each start
    filler.unlink()
    with serve(tmp_path) as again:
        assert_none_is_lost(again, caller.accepted)


def cut_in_the_last_job(log, job_id):
    content = log.read_bytes()
    return content[: content.index(b"request_id", content.index(job_id.encode()))]


DAMAGE = {
    "cut off": cut_in_the_last_job,
    "ends in zeros": lambda log, job_id: cut_in_the_last_job(log, job_id) + bytes(5000),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_log_is_copied_repaired_and_reported(tmp_path, damage):
    with serve(tmp_path) as service:
        until(lambda: last_log(tmp_path).name.split(".")[2] == "2", "the rewrite that follows a start")
        kept, lost = service.solve(QUICK, quick()), service.solve(QUICK, quick())
    log = last_log(tmp_path)
    log.write_bytes(damaged := DAMAGE[damage](log, lost["id"]))

    with serve(tmp_path) as service:
        (event,) = service.server.events("damaged log repaired")
        assert Path(event["copy"]).read_bytes() == damaged
        assert (event["level"], event["jobs"]) == ("warning", [lost["id"]])
        assert event["kept_bytes"] + event["lost_bytes"] == len(damaged)
        assert service.job(kept["id"]) == kept
        problem_in(service.get(f"/v1/jobs/{lost['id']}"), 404)
        assert_works_again(service)
    with serve(tmp_path) as service:
        assert not service.server.events("damaged log repaired")


def test_the_zeros_that_a_full_disk_leaves_in_the_log_lose_nothing(tmp_path):
    with serve(tmp_path) as service:
        until(lambda: last_log(tmp_path).name.split(".")[2] == "2", "the rewrite that follows a start")
        jobs = [service.solve(QUICK, quick()) for _ in range(3)]
    log = last_log(tmp_path)
    log.write_bytes(log.read_bytes().replace(MULTI, bytes(300) + MULTI, 4))
    with serve(tmp_path) as service:
        assert [event["lost"] for event in service.server.events("damaged log repaired")] == ["nothing"]
        assert [service.job(job["id"]) for job in jobs] == jobs


def test_a_log_is_not_repaired_until_there_is_room_for_its_copy(tmp_path, filler):
    with serve(tmp_path) as service:
        until(
            lambda: (
                not service.redis.info("persistence")["aof_rewrite_in_progress"] and ".2." in last_log(tmp_path).name
            )
        )
    last_log(tmp_path).write_bytes(b"*2\r\n$6\r\nSEL")
    fill(filler)
    with Process(tmp_path, "serve", "--port", 0, "--data-dir", tmp_path / "data", workers=1) as server:
        server.wait_for("damaged log not copied")
        filler.unlink()
        assert server.wait_for("damaged log repaired")[0]["kept_bytes"] == 0
        server.wait_for("listening")


def test_a_damaged_snapshot_is_left_alone_and_named(tmp_path):
    with serve(tmp_path):
        until(
            lambda: [path.name for path in tmp_path.glob("data/appendonlydir/*.rdb")] == ["appendonly.aof.2.base.rdb"]
        )
    (snapshot,) = tmp_path.glob("data/appendonlydir/*.rdb")
    snapshot.write_bytes(damaged := snapshot.read_bytes()[:-20])
    refused = nextcheck("serve", "--port", 0, "--data-dir", tmp_path / "data")
    assert refused.returncode == 1 and "redis.log" in refused.stderr
    assert snapshot.read_bytes() == damaged
