"""Questions that a fan-out may ask beside the table of operations. They have no route, and may change."""

from typing import Any

from schemas.rosters import parts
from workers.operation import Operation

PARTS: dict[str, Operation[Any, Any]] = {
    operation.route: operation
    for operation in (
        Operation("rosters/counts", parts.counts),
        Operation("rosters/draft", parts.draft),
        Operation("rosters/share", parts.share),
    )
}
