"""Every NEXTCHECK_* variable. docs/operations.md describes them."""

import base64
import binascii
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

if TYPE_CHECKING:
    from workers.store.address import RedisAddress

QUEUES = ("interactive", "batch")
MEGABYTE = 2**20

_MARGIN_SECONDS = 5.0  # for a calculation to finish its last evaluation and store its result
_MIN_STEP_LIMIT_SECONDS = 120.0
_STEP_DEADLINE_SHARE = 0.75  # the rest is for storing the rows


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "nextcheck"


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def _half_the_memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // MEGABYTE // 2


def _clients(api_keys: str) -> dict[str, str]:
    clients: dict[str, str] = {}
    for entry in api_keys.split(",") if api_keys else ():
        name, _, key = (part.strip() for part in entry.partition(":"))
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name) or not re.fullmatch(r"[!-~]+", key):
            raise ValueError('write "name:SECRET,other:SECRET", with letters, digits and _.- in a name')
        if clients.setdefault(key, name) != name:
            raise ValueError("two clients share a secret: give each its own")
    return clients


def _signing_key(secret: str) -> bytes:
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except binascii.Error:
        key = b""
    if secret and len(key) < 24:
        raise ValueError('write "whsec_" and at least 24 random bytes in base64, as from `openssl rand -base64 32`')
    return key


def _address(url: str) -> "RedisAddress":
    from workers.store.address import RedisAddress  # redis-py is slow to import, and `--help` and `run` do not need it

    try:
        return RedisAddress(url)
    except ValueError:
        forms = "redis://[USER:PASSWORD@]HOST:PORT/DB, unix:///PATH or redis+sentinel://HOST:PORT,HOST:PORT/NAME/DB"
        raise ValueError(f"write {forms}; rediss for TLS, and %2F for a / in a password") from None


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="NEXTCHECK_", env_ignore_empty=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Field(default_factory=_default_data_dir)
    workers: int = Field(default_factory=_default_workers, ge=1, le=1024)
    redis_url: SecretStr = SecretStr("")
    api_keys: SecretStr = SecretStr("")
    no_auth: bool = False

    retention_seconds: int = Field(7 * 86_400, ge=1, le=10**9)
    programme_retention_seconds: int = Field(35 * 86_400, ge=1, le=10**9)
    rate_limit_per_minute: int = Field(600_000, ge=1)
    queue_limit: int = Field(10_000, ge=1)
    body_limit_mb: float = Field(64, gt=0, le=400)
    result_limit_mb: float = Field(1024, gt=0)
    time_limit_seconds: float = Field(30, ge=1, le=86_400)
    worker_memory_mb: int = Field(1024, ge=384)
    worker_timeout_seconds: float = Field(10, ge=2)
    batch_nice: int = Field(10, ge=0, le=19)

    webhook_hosts: str = ""
    webhook_secret: SecretStr = SecretStr("")
    webhook_retry_seconds: float = Field(5, gt=0)

    redis_memory_mb: int = Field(default_factory=_half_the_memory, ge=16)
    fsync: Literal["everysec", "always"] = "everysec"
    compact_seconds: float = Field(3600, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("redis_url", "api_keys", "webhook_secret")
    @classmethod
    def _can_be_parsed(cls, secret: SecretStr, info: ValidationInfo) -> SecretStr:
        parse = {"redis_url": _address, "api_keys": _clients, "webhook_secret": _signing_key}[str(info.field_name)]
        if secret:
            parse(secret.get_secret_value())
        return secret

    @model_validator(mode="after")
    def _can_sign(self) -> Self:
        if self.webhook_hosts and not self.webhook_secret:
            raise ValueError("NEXTCHECK_WEBHOOK_HOSTS needs NEXTCHECK_WEBHOOK_SECRET, to sign the calls with")
        return self

    @property
    def redis_address(self) -> "RedisAddress":
        return _address(self.redis_url.get_secret_value())

    @property
    def clients(self) -> dict[str, str]:
        """The client's name for each key. A client may have several, so that one can be retired."""
        return _clients(self.api_keys.get_secret_value())

    @property
    def signing_key(self) -> bytes:
        return _signing_key(self.webhook_secret.get_secret_value())

    @property
    def margin_seconds(self) -> float:
        """How long before the hard limit a calculation is asked to stop."""
        return min(_MARGIN_SECONDS, self.time_limit_seconds / 3)

    @property
    def deadline_seconds(self) -> float:
        """How long a calculation runs before it is asked to stop."""
        return self.time_limit_seconds - self.margin_seconds

    @property
    def step_limit_seconds(self) -> float:
        """The hard limit on planning or assembling a batch or roster, which handles every item at once."""
        return max(_MIN_STEP_LIMIT_SECONDS, self.time_limit_seconds)

    @property
    def step_deadline_seconds(self) -> float:
        return _STEP_DEADLINE_SHARE * self.step_limit_seconds

    def environment(self) -> dict[str, str]:
        """These settings as the variables of a child process."""
        values = ((name, value.get_secret_value() if isinstance(value, SecretStr) else value) for name, value in self)
        return {f"NEXTCHECK_{name.upper()}": str(value) for name, value in values}
