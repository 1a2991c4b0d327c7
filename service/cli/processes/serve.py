"""`nextcheck serve`, and a `nextcheck worker` for both queues. Both only supervise."""

import threading
from contextlib import ExitStack

from pydantic import SecretStr

from service.cli.processes.children import Supervisor, role, worker_children
from service.cli.processes.embedded import Embedded, embedded
from service.cli.processes.listening import listen
from service.cli.processes.startup import check_redis
from service.cli.stop import Stop
from workers import logs
from workers.settings import Settings

_SPARE_SECONDS = 5


def serve(settings: Settings) -> None:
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
        api = role("api", settings, "api", "--socket", str(listener.fileno()), descriptors=(listener.fileno(),))
        children = [api, *worker_children(settings)]
        stack.callback(supervisor.stop, children, settings.time_limit_seconds + _SPARE_SECONDS)
        while supervisor.tend([redis.child, *children] if redis else children):
            pass
        logs.info("draining")
        listener.close()
    logs.info("stopped")


def _start_redis(redis: Embedded, supervisor: Supervisor, stack: ExitStack) -> None:
    stack.callback(supervisor.stop, [redis.child], 30)
    while supervisor.tend([redis.child]) and not redis.answers():
        if redis.child.process and not redis.child.is_running:
            raise Stop("The embedded Redis did not start: see redis.log in the data folder.")
    stopped = threading.Event()
    threading.Thread(target=redis.care, args=(stopped,), daemon=True).start()
    stack.callback(stopped.set)


def work_on_both_queues(settings: Settings) -> None:
    supervisor, children = Supervisor(), worker_children(settings)
    try:
        while supervisor.tend(children):
            pass
    finally:
        supervisor.stop(children, settings.time_limit_seconds + _SPARE_SECONDS)
