"""`nextcheck api`: the application on uvicorn."""

import gc
import math
import os
import signal
import socket
from contextlib import suppress

import uvicorn

from service.api.app import create_app
from service.cli.processes.children import python_environment
from workers import logs
from workers.settings import Settings


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serves on the socket until SIGINT or SIGTERM, and then drains."""
    os.environ.update(python_environment())  # for the processes that read large bodies
    app = create_app(settings)

    class Draining(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            app.state.dependencies.jobs.drain()
            await super().shutdown(sockets)

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,  # longer than a proxy keeps an idle connection
        timeout_graceful_shutdown=math.ceil(settings.time_limit_seconds),
    )
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises the signal again once it has drained
        signal.signal(number, signal.default_int_handler)
    gc.freeze()
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    logs.info("listening", url=url, docs=f"{url}/docs")
    with suppress(KeyboardInterrupt):
        Draining(config).run([listener])
