"""What nextcheck needs of a Redis: the permissions of its user, and settings that keep jobs."""

from collections.abc import Mapping
from typing import Any

from redis import ResponseError
from redis.exceptions import NoPermissionError

from workers.store.keys import ENDED, PREFIX, PROBE

REFUSE_ABOVE = 0.8  # of `maxmemory`, which leaves room to finish the jobs already accepted

# By the number of arguments that each needs. They include those of Celery and of the scripts.
_COMMANDS = {
    0: "ping time unwatch unsubscribe punsubscribe",
    1: "del exists get hgetall hkeys hlen hvals incr llen lpop mget pttl scard smembers unlink zcard",
    2: "brpop expire hdel hget hmget hstrlen lindex lpush pexpire rpush sadd set srem wait zrem",
    3: "hincrby hset hsetnx lrem zadd zrange zrangebyscore",
}
_CONTROL_CHANNEL = PREFIX + "celery.pidbox"  # Celery subscribes by pattern, and a rule must spell a pattern out

# Each rule of an access control list, and a command that is refused without it.
_PROBES: dict[str, tuple[str, ...]] = {
    **{f"+{name}": (name, *[PROBE] * count) for count, names in _COMMANDS.items() for name in names.split()},
    "+evalsha": ("evalsha", "0", "0"),
    "+script|exists": ("script", "exists", "0"),
    "+script|load": ("script", "load", ""),
    "+publish": ("publish", ENDED, ""),
    "+subscribe": ("subscribe", ENDED),
    "+psubscribe": ("psubscribe", _CONTROL_CHANNEL),
    "+exec": ("exec",),  # last, since it ends the transaction
}
_KEYS, _CHANNELS = "~nextcheck:*", ("&nextcheck:*", f"&{_CONTROL_CHANNEL}")
PERMISSIONS = sorted([*_PROBES, "+watch", "+multi", "+select", "+info", _KEYS, *_CHANNELS])


def missing_permissions(redis: Any) -> list[str]:
    """The ACL rules that the user lacks, except +info. Each command is queued in a transaction that never runs."""
    try:
        connection = redis.connection_pool.get_connection()
    except NoPermissionError:
        return ["+select"]

    def lacks(rule: str, *command: str) -> str | None:
        connection.send_command(*command)
        try:
            connection.read_response()
        except NoPermissionError as refusal:
            if "command" in str(refusal):
                return rule
            return _KEYS if "key" in str(refusal) else _CHANNELS[_CONTROL_CHANNEL in command]
        except ResponseError as error:  # a refused EXEC comes as an aborted one; any other got past the access control
            return rule if "NOPERM" in str(error) else None
        return None

    try:
        found = [lacks("+watch", "watch", PROBE)]
        if lacks("+multi", "multi"):
            return ["+multi"]
        lacks("", "no-such-command")  # so that EXEC discards all
        found += [lacks(rule, *command) for rule, command in _PROBES.items()]
        return sorted(set(filter(None, found)))
    finally:
        connection.disconnect()
        redis.connection_pool.release(connection)


def memory_fraction(info: Mapping[str, Any], more: int = 0) -> float:
    """The fraction of `maxmemory` in use by the reply to INFO, with `more` bytes added; 0 if it is not known."""
    if not info.get("maxmemory"):
        return 0.0
    return float(info["used_memory"] - info.get("mem_not_counted_for_evict", 0) + more) / int(info["maxmemory"])


def redis_warnings(info: Mapping[str, Any]) -> list[str]:
    """Warnings about Redis's settings and memory, from the reply to INFO, which is empty if that is denied."""
    if not info:
        return ["Redis's user may not run INFO, so its memory, eviction and replicas are not monitored: give it +info."]
    warnings = []
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        warnings.append(f"Redis evicts keys ({policy}), so jobs may vanish: set maxmemory-policy noeviction.")
    if not info.get("aof_enabled", 1):
        warnings.append("Redis has no append-only file, so a restart loses accepted jobs: set appendonly yes.")
    if memory_fraction(info) > REFUSE_ABOVE:
        warnings.append(
            f"Redis is over {REFUSE_ABOVE:.0%} full, so new jobs are refused: delete jobs, or raise maxmemory."
        )
    return warnings
