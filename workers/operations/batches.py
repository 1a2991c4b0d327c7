"""A batch: one round of questions, whose answers are the result."""

from collections.abc import Iterator, Sequence

import orjson

from engine.core.deadline import Deadline
from schemas.batches import BatchRequest, BatchResult, pack_item
from workers.operations.fanout import Ask, Done, FanOut, Round

_SUCCEEDED = b'{"id":%b,"status":"succeeded","cached":%b,"result":%b,"error":null}'
_FAILED = b'{"id":%b,"status":"failed","cached":%b,"result":null,"error":%b}'


def step(request: BatchRequest, rounds: Sequence[Round], deadline: Deadline) -> Ask | Done:
    """Answer up to 100,000 requests in one job."""
    if not rounds:
        return Ask((item.route, item.body.encode()) for item in request.items)
    counts = {"succeeded": 0, "failed": 0}

    def rows() -> Iterator[bytes]:
        for item, answer in zip(request.items, rounds[0], strict=True):
            counts["succeeded" if answer.succeeded else "failed"] += 1
            template = _SUCCEEDED if answer.succeeded else _FAILED
            yield template % (orjson.dumps(item.id), orjson.dumps(answer.cached), answer.text)

    return Done(rows(), lambda: counts)


BATCHES = FanOut("batches", BatchRequest, BatchResult, "items", step, pack_item)
