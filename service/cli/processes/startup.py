"""What a command checks of its Redis before it starts."""

from typing import Any

from redis import AuthenticationError, RedisError
from redis.exceptions import NoPermissionError

from service.cli.stop import Stop
from workers import logs
from workers.settings import Settings
from workers.store.checks import missing_rights, warnings_about


def check_redis(settings: Settings, is_supervisor: bool = False) -> None:
    """Stops for what only the operator can mend. A Redis that does not answer may yet come."""
    redis: Any = settings.redis_address.client()
    try:
        if missing := missing_rights(redis):
            raise Stop(
                f"The user in NEXTCHECK_REDIS_URL lacks rights in Redis. Add with ACL SETUSER: {' '.join(missing)}"
            )
        warnings = warnings_about(redis.info())
    except NoPermissionError:
        warnings = warnings_about({})
    except AuthenticationError:
        raise Stop("Redis refuses the user or the password in NEXTCHECK_REDIS_URL.") from None
    except TypeError as error:
        raise Stop(f"NEXTCHECK_REDIS_URL has an option that redis-py does not know: {error}") from None
    except RedisError as error:
        warnings = [f"Redis cannot be reached yet ({_reason(error)}), so nextcheck waits for it."]
    finally:
        redis.close()
    for warning in () if is_supervisor else warnings:  # its children say them
        logs.warning("redis check", warning=warning)


def _reason(error: RedisError) -> str:
    """Such as a certificate that is not trusted. No request has been sent yet that it could quote."""
    return str(error).rstrip(".") or type(error).__name__
