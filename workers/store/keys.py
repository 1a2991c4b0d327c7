"""The layout of the job store. Every key begins with PREFIX, whose number is the format version.

job:ID               hash: the job document, its request and its result
job:ID:tickets       set: its unfinished tasks, each of which is either waiting or running
job:ID:PART          what else belongs to it: callbacks, the rows of a long result, and what `rounds` keeps
cache:CLIENT:DIGEST  "j" and the id of the job with that request, or "r" and the result of an item of a fan-out
open:CLIENT          set: the client's unfinished jobs
rate:CLIENT          the client's requests in this minute
waiting:SHARD        sorted set: tasks that no worker has claimed, by when they were sent; 0 marks one as unsent
running              hash: the holder of each claimed task
workers              hash: the last heartbeat of each worker
webhooks             sorted set: calls to make, by when they are due
counts               hash: the counters of /metrics
probe, sweep         short-lived: a trial write, and the lock of the sweep
queue:SHARD, …       Celery's own
"""

from typing import NamedTuple, Self

PREFIX = "nextcheck:1:"
RUNNING, WORKERS, WEBHOOKS, COUNTS = (PREFIX + name for name in ("running", "workers", "webhooks", "counts"))
PROBE, SWEEP = PREFIX + "probe", PREFIX + "sweep"
ENDED = PREFIX + "settled"  # the channel on which the id of an ended job is published

# Each queue is this many Celery queues, one for each client, and a worker takes from them in turn.
SHARDS = 32


def job_key(job_id: str, *part: object) -> str:
    return ":".join(map(str, (f"{PREFIX}job", job_id, *part)))


def requested_job_key(job_id: str) -> str:
    """The key of a job that a caller names. Unchecked, "ID:rows" would name another kind of key."""
    return job_key(job_id if job_id.isalnum() else "")


def cache_key(client: str, digest: str) -> str:
    return f"{PREFIX}cache:{client}:{digest}"


def open_key(client: str) -> str:
    return f"{PREFIX}open:{client}"


def rate_key(client: str) -> str:
    return f"{PREFIX}rate:{client}"


class Shard(NamedTuple):
    queue: str
    """Its name in Celery."""
    waiting_key: str

    @classmethod
    def of(cls, queue: str, number: int) -> Self:
        name = f"{queue}:{number}" if number else queue
        return cls(f"queue:{name}", f"{PREFIX}waiting:{name}")

    @classmethod
    def all_of(cls, *queues: str) -> list[Self]:
        """Every shard of these queues."""
        return [cls.of(queue, number) for queue in queues for number in range(SHARDS)]


class Task(NamedTuple):
    """One run of the Celery task `kind` for a job: "solve", or a fan-out's "step" or "chunk"."""

    job_id: str
    kind: str
    number: int = 0
    shard_number: int = 0

    @classmethod
    def parse(cls, name: bytes) -> Self:
        job_id, kind, *numbers = name.decode().split(":")
        return cls(job_id, kind, *map(int, numbers))

    @property
    def name(self) -> str:
        return ":".join(map(str, self if self.shard_number else self[:-1]))

    @property
    def shard(self) -> Shard:
        return Shard.of("interactive" if self.kind == "solve" else "batch", self.shard_number)

    def key(self, *part: object) -> str:
        """A key of its job."""
        return job_key(self.job_id, *part)


class LeaseHolder(NamedTuple):
    """The worker process that has claimed a task."""

    worker: str
    pid: int
    message: str
    """The id of Celery's message."""
    deadline: int
    """When the lease expires, in milliseconds on Redis's clock."""

    @classmethod
    def parse(cls, text: bytes) -> Self:
        worker, pid, message, deadline = text.decode().split()
        return cls(worker, int(pid), message, int(deadline))
