"""Redis servers for tests, on loopback.

TEST_REDIS_SERVER names another program than the embedded Valkey, and TEST_REDIS_TLS=1 has it speak TLS only. With
either, `serve` in the tests is given such a server in place of its own.
"""

import os
import secrets
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, urlencode

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.cli.processes.embedded import valkey_binary
from tests.service.waiting import until

PROGRAM = os.environ.get("TEST_REDIS_SERVER") or valkey_binary()
USES_TLS = bool(os.environ.get("TEST_REDIS_TLS"))
IS_EXTERNAL = USES_TLS or "TEST_REDIS_SERVER" in os.environ
PASSWORD = "a p@ss"
_PORTS = range(20_000, 32_768)  # below those that the kernel hands out, so that none is taken before Redis binds it


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", secrets.choice(_PORTS))) as probe:
            return probe.getsockname()[1]


def certificate(folder):
    """The paths of a self-signed certificate for 127.0.0.1 and of its key, made once for each folder."""
    paths = Path(folder) / "redis.crt", Path(folder) / "redis.key"
    if not paths[0].exists():
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*request.split(), "-out", paths[0], "-keyout", paths[1]], check=True, capture_output=True)
    return paths


class RedisServer:
    """It asks for a password. `lines` are further lines of its configuration, and `client` is connected to it."""

    def __init__(self, folder, *lines, tls=USES_TLS, program=PROGRAM, is_sentinel=False, db=3):
        self.port, self.query = free_port(), {}
        self.folder = Path(folder) / f"redis-{self.port}"
        self.folder.mkdir()
        own = ["bind 127.0.0.1", f'requirepass "{PASSWORD}"', f'dir "{self.folder}"', f"port {0 if tls else self.port}"]
        if not is_sentinel:
            own += ['save ""', "appendonly yes", f'masterauth "{PASSWORD}"', "repl-diskless-sync-delay 0"]
        if tls:
            public, private = certificate(folder)
            own += [f"tls-port {self.port}", f'tls-cert-file "{public}"', f'tls-key-file "{private}"']
            own += [f'tls-ca-cert-file "{public}"', "tls-auth-clients no", "tls-replication yes"]
            self.query = {"ssl_ca_certs": public}
        (self.folder / "redis.conf").write_text("\n".join([*own, *lines, ""]))
        self._command = [program, self.folder / "redis.conf", *["--sentinel"] * is_sentinel]
        self._scheme, self._db = "rediss" if tls else "redis", 0 if is_sentinel else db
        self.url = self.url_for()
        self.client = Redis.from_url(self.url, retry=Retry(NoBackoff(), 1))  # a failover cuts its connection

    def url_for(self, user="", password=PASSWORD, port=None):
        login = f"{user}:{quote(password, safe='')}"
        return f"{self._scheme}://{login}@127.0.0.1:{port or self.port}/{self._db}?{urlencode(self.query)}".rstrip("?")

    def __enter__(self):
        def answers():
            assert self.process.poll() is None, f"Redis did not start: {log.read_text()}"
            with suppress(RedisError):
                return self.client.ping()

        with (log := self.folder / "redis.log").open("a") as output:
            self.process = subprocess.Popen(self._command, stdout=output)
        until(answers, "Redis")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
