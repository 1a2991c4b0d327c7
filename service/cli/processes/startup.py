"""What a command checks of its Redis before it starts."""

from redis import AuthenticationError, RedisError
from redis.exceptions import NoPermissionError

from service.cli.errors import CommandError
from workers import logs
from workers.settings import Settings
from workers.store.checks import missing_permissions, redis_warnings


def check_redis(settings: Settings, is_supervisor: bool = False) -> None:
    """Stops the command if the login, a permission or an option is wrong. Only warns if Redis does not answer."""
    redis = settings.redis_address.client()
    try:
        if missing := missing_permissions(redis):
            raise CommandError(
                f"The user in NEXTCHECK_REDIS_URL lacks permissions. Add with ACL SETUSER: {' '.join(missing)}"
            )
        warnings = redis_warnings(redis.info())
    except NoPermissionError:
        warnings = redis_warnings({})
    except AuthenticationError:
        raise CommandError("Redis refuses the user or the password in NEXTCHECK_REDIS_URL.") from None
    except TypeError as error:
        raise CommandError(f"NEXTCHECK_REDIS_URL has an option that redis-py does not know: {error}") from None
    except RedisError as error:
        reason = str(error).rstrip(".") or type(error).__name__  # no request has been sent yet that it could quote
        warnings = [f"Redis cannot be reached yet ({reason}), so nextcheck waits for it."]
    finally:
        redis.close()
    for warning in () if is_supervisor else warnings:  # its children log them
        logs.warning("redis check", warning=warning)
