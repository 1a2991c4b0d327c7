"""`nextcheck serve`, and a `nextcheck worker` for both queues. Both only supervise."""

import threading
from contextlib import ExitStack

from pydantic import SecretStr

from service.cli.errors import CommandError
from service.cli.processes.children import Supervisor, command_child, worker_children
from service.cli.processes.embedded import EmbeddedRedis, embedded
from service.cli.processes.listening import listen
from service.cli.processes.startup import check_redis
from workers import logs
from workers.settings import Settings

_SPARE_SECONDS = 5  # beyond the time limit, for a child to exit after its last task
_REDIS_STOP_SECONDS = 30  # for Redis to sync its log


def serve(settings: Settings) -> None:
    """Runs Redis (unless a URL is set), the API and a worker for each queue until a signal, and then drains."""
    supervisor = Supervisor()
    with ExitStack() as stack:
        redis = None if settings.redis_url else stack.enter_context(embedded(settings))
        # Held here, so that connections wait while a dead API is started again.
        listener = stack.enter_context(listen(settings))
        if redis:
            settings = settings.model_copy(update={"redis_url": SecretStr(redis.url)})
            _start_redis(redis, supervisor, stack)
        else:
            check_redis(settings, is_supervisor=True)
        descriptor = listener.fileno()
        api = command_child("api", settings, "api", "--socket", str(descriptor), descriptors=(descriptor,))
        children = [api, *worker_children(settings)]
        stack.callback(supervisor.stop, children, settings.time_limit_seconds + _SPARE_SECONDS)
        supervisor.run([redis.child, *children] if redis else children)
        logs.info("draining")
        listener.close()
    logs.info("stopped")


def _start_redis(redis: EmbeddedRedis, supervisor: Supervisor, stack: ExitStack) -> None:
    stack.callback(supervisor.stop, [redis.child], _REDIS_STOP_SECONDS)
    while supervisor.ensure_running([redis.child]) and not redis.is_up():
        if redis.child.process and not redis.child.is_running:
            raise CommandError("The embedded Redis did not start: see redis.log in the data folder.")
    stopped = threading.Event()
    threading.Thread(target=redis.maintain, args=(stopped,), daemon=True).start()
    stack.callback(stopped.set)


def run_both_workers(settings: Settings) -> None:
    """Runs a worker for each queue until a signal, and then drains."""
    supervisor, children = Supervisor(), worker_children(settings)
    try:
        supervisor.run(children)
    finally:
        supervisor.stop(children, settings.time_limit_seconds + _SPARE_SECONDS)
