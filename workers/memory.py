"""The cap on a process that handles requests."""

import resource
import sys

from workers.settings import MEGABYTE


def limit_memory(megabytes: int) -> None:
    """Past it an allocation raises MemoryError, which is answered, where the kernel would kill some process."""
    if sys.platform == "linux":
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = megabytes * MEGABYTE
        resource.setrlimit(resource.RLIMIT_DATA, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
