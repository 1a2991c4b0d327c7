"""Starts real nextcheck processes on loopback, and talks to them.

with serve(tmp_path, api_keys="ward:SECRET") as service:  # keywords are NEXTCHECK_* settings
    service.result("release/optimize", body)
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx

from tests.service.redis_servers import IS_EXTERNAL, RedisServer
from tests.service.waiting import PATIENCE, until
from workers.store.address import RedisAddress
from workers.store.keys import PREFIX, job_key

ROOT = Path(__file__).resolve().parents[2]
_external_urls = {}  # by data folder, so that a service started again finds its jobs


def environment(**settings):
    """Batch workers keep their priority here, or the other tests would starve them."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NEXTCHECK_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many processes compiles the project again
    own = {f"NEXTCHECK_{name.upper()}": str(value) for name, value in {"batch_nice": 0, **settings}.items()}
    return inherited | own | {"PYTHONPATH": str(ROOT)}


def command(*arguments):
    return [sys.executable, "-P", "-m", "service", *map(str, arguments)]


def nextcheck(*arguments, stdin=None, **settings):
    """Runs a command to its end."""
    options = dict(input=stdin, capture_output=True, text=True, timeout=PATIENCE)
    return subprocess.run(command(*arguments), env=environment(**settings), **options)


def descendants(pid):
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for parent in found:
        found += [child for child, its_parent in parents.items() if its_parent == parent]
    return found[1:]


def is_alive(pid):
    """It shows as a zombie once its first thread ends, but holds its sockets and locks until the last one does."""
    try:
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
        return state != "Z" or len(os.listdir(f"/proc/{pid}/task")) > 1
    except OSError:
        return False


def kill(pid):
    """Returns the moment of the SIGKILL, once the process has gone."""
    os.kill(pid, signal.SIGKILL)
    killed = time.perf_counter()
    until(lambda: not is_alive(pid))
    return killed


class Process:
    """A nextcheck command in the background, logging to a file in `folder`."""

    def __init__(self, folder, *arguments, **settings):
        self.log_path = Path(folder) / f"{arguments[0]}-{time.monotonic_ns()}.log"
        with self.log_path.open("wb") as log:
            options = dict(env=environment(**settings), cwd=folder, stdout=log, stderr=log)
            self.process = subprocess.Popen(command(*arguments), **options)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        if kind:
            print(self.log_path.read_text()[-6000:])
        self.kill()

    def events(self, name):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [event for line in lines if line.startswith("{") and (event := json.loads(line))["event"] == name]

    def wait_for(self, name, count=1):
        def logged():
            assert self.process.poll() is None, self.log_path.read_text()
            return len(events := self.events(name)) >= count and events

        return until(logged, f"the event {name!r}")

    def child(self, name):
        """The pid of "redis", "api", "worker-interactive" or "worker-batch"."""
        return [event["pid"] for event in self.events("child started") if event["child"] == name][-1]

    def kill(self):
        """SIGKILL for it and all that it started."""
        if self.process.poll() is None:
            pids = [self.process.pid, *descendants(self.process.pid)]
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()
            until(lambda: not any(map(is_alive, pids)), "the processes to end")


class Client(httpx.Client):
    """An HTTP client that also knows jobs."""

    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False)

    def start(self, route, body, **headers):
        """The id of the job, which is not waited for."""
        reply = self.post(f"/v1/{route}", json=body, headers={"Prefer": "respond-async", **headers})
        assert reply.status_code in (200, 202), reply.text
        return reply.json()["id"]

    def job(self, job_id, wait=0):
        reply = self.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"})
        assert reply.status_code == 200, reply.text
        return reply.json()

    def ended(self, job_id):
        return until(lambda: (job := self.job(job_id, wait=5))["finished_at"] and job, "the job to end")

    def solve(self, route, body):
        """The document of the job once it has ended."""
        reply = self.post(f"/v1/{route}", json=body, headers={"Prefer": "wait=60"})
        assert reply.status_code in (200, 202), reply.text
        return reply.json() if reply.status_code == 200 else self.ended(reply.json()["id"])

    def result(self, route, body):
        job = self.solve(route, body)
        assert job["status"] == "succeeded", job
        return job["result"]

    def metric(self, series):
        lines = self.get("/metrics").text.splitlines()
        return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(series + " ")), 0.0)


class Service(Client):
    """A client of a `nextcheck serve` of its own: `server` is the process, `redis` a connection to its store."""

    def __init__(self, server, data_dir, key, redis_url):
        self.server, self.data_dir = server, data_dir
        self.url = server.wait_for("listening")[0]["url"]
        server.wait_for("worker ready", 2)
        self.redis_url = redis_url or "unix://" + server.events("embedded redis")[0]["socket"]
        self.redis = RedisAddress(self.redis_url).client()
        super().__init__(self.url, key)

    def holder(self, job_id):
        return holder(self.redis, job_id)

    def freeze(self, job_id):
        """Stops the job's process where it is, as if it were stuck in native code, and returns its pid."""
        os.kill(pid := self.holder(job_id), signal.SIGSTOP)
        return pid


@contextmanager
def serve(folder, **settings):
    """A ready service on `folder`/data. With `api_keys`, it asks with the first."""
    data_dir = Path(folder) / "data"
    key = settings.get("api_keys", ":").split(",")[0].partition(":")[2]
    with ExitStack() as stack:
        if IS_EXTERNAL and "redis_url" not in settings:
            if data_dir not in _external_urls:
                _external_urls[data_dir] = stack.enter_context(RedisServer(folder)).url
                stack.callback(_external_urls.pop, data_dir)
            settings["redis_url"] = _external_urls[data_dir]
        arguments = ("serve", "--port", 0, "--data-dir", data_dir)
        server = stack.enter_context(Process(folder, *arguments, **{"workers": 2, **settings}))
        yield stack.enter_context(Service(server, data_dir, key, settings.get("redis_url")))


def holder(redis, job_id):
    """The pid of a live process that is solving for this job, once there is one."""

    def is_solving(task):
        if b":chunk:" in task:  # it claims its task first, and takes its items a moment later
            return redis.hexists(job_key(job_id, "held"), task)
        return b":step:" not in task

    def found():
        for task, held_by in redis.hgetall(PREFIX + "running").items():
            pid = int(held_by.split()[1])
            if task.startswith(job_id.encode()) and is_solving(task) and is_alive(pid):
                return pid
        return None

    return until(found, "a worker to take the job")


def stored_bytes(redis):
    """Every name and value in the store."""
    readers = {
        b"string": lambda key: [redis.get(key) or b""],
        b"hash": lambda key: [text for pair in redis.hgetall(key).items() for text in pair],
        b"list": lambda key: redis.lrange(key, 0, -1),
        b"set": redis.smembers,
        b"zset": lambda key: redis.zrange(key, 0, -1),
        b"none": lambda key: [],
    }
    return b"\n".join(text for key in redis.scan_iter(count=1000) for text in (key, *readers[redis.type(key)](key)))
