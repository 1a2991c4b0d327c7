"""NEXTCHECK_REDIS_URL, read once with redis-py's parser for both of its clients and for Celery."""

import re
from typing import Any
from urllib.parse import quote, urlsplit

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff
from redis.connection import parse_url

# Without timeouts, a Redis that hangs would hang every request.
_TIMEOUTS: dict[str, Any] = {"socket_connect_timeout": 2, "socket_timeout": 10}
_CLIENT: dict[str, Any] = {**_TIMEOUTS, "protocol": 2, "max_connections": 2**16}
_SENTINEL_URL = re.compile(r"(rediss?)\+sentinel://([^/]*@)?([^/@]+)/([^/?]+)(.*)")


class RedisAddress:
    def __init__(self, url: str) -> None:
        """Raises `ValueError`, which may quote the URL."""
        self._primary_name, self._sentinels = "", list[tuple[str, int]]()
        if match := _SENTINEL_URL.fullmatch(url):
            scheme, login, hosts, self._primary_name, rest = match.groups("")
            places = [urlsplit(f"//{host}") for host in hosts.split(",")]
            self._sentinels = [(place.hostname or "localhost", place.port or 26379) for place in places]
            url = f"{scheme}://{login}{rest}"
        self._url = url
        self._options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
        self._options.pop("connection_class", None)
        self._tls: dict[str, Any] = {}
        if url.startswith("rediss:"):
            given = {name: value for name, value in self._options.items() if name.startswith("ssl_")}
            self._tls = {"ssl_cert_reqs": "required", **given}
        user = {name: self._options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
        self._sentinel_options = {**user, **_TIMEOUTS, "socket_timeout": 1, "ssl": bool(self._tls), **self._tls}

    def client(self) -> Any:  # redis-py's annotations do not hold for pipelines
        """A blocking client. It retries no command, since a worker's commands are not all safe to repeat."""
        return self._connect(redis, retry=redis.retry.Retry(NoBackoff(), 0))

    def async_client(self) -> Any:
        """An asyncio client. It retries once, on a new connection, if the old one was lost or leads to a replica."""
        retry = redis.asyncio.retry.Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError, redis.ReadOnlyError))
        return self._connect(redis.asyncio, retry=retry)

    def _connect(self, library: Any, **options: Any) -> Any:
        if not self._sentinels:
            return library.Redis.from_url(self._url, **_CLIENT, **options)
        sentinel = library.Sentinel(self._sentinels, sentinel_kwargs=self._sentinel_options)
        return sentinel.master_for(self._primary_name, ssl=bool(self._tls), **_CLIENT | options | self._options)

    def celery_settings(self, **transport_options: object) -> dict[str, object]:
        """Celery's broker settings for the same Redis."""
        options, db = self._options, self._options.get("db", 0)
        login = ":".join(quote(options.get(name, ""), safe="") for name in ("username", "password"))
        if "path" in options:
            urls = [f"redis+socket://{login}@{quote(options['path'])}?virtual_host={db}"]
        else:
            scheme = "sentinel" if self._sentinels else "redis"
            places = self._sentinels or [(options.get("host", "localhost"), options.get("port", 6379))]
            urls = [f"{scheme}://{login}@{f'[{host}]' if ':' in host else host}:{port}/{db}" for host, port in places]
        if self._sentinels:
            transport_options |= {"master_name": self._primary_name, "sentinel_kwargs": self._sentinel_options}
        return {
            "broker_url": ";".join(urls),
            "broker_use_ssl": self._tls,
            "broker_transport_options": _TIMEOUTS | transport_options,
        }
