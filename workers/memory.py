"""The memory limit of a process that handles requests."""

import resource
import sys

from workers.settings import MEGABYTE


def limit_memory(megabytes: int) -> None:
    """On Linux, makes an allocation past the limit raise MemoryError, before the kernel kills some process."""
    if sys.platform == "linux":
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = megabytes * MEGABYTE
        resource.setrlimit(resource.RLIMIT_DATA, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
