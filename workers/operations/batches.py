"""A batch: one round of questions, whose answers are the result."""

from collections import Counter
from collections.abc import Iterator, Sequence

import orjson

from engine.core import Deadline
from schemas.batches import BatchRequest, BatchResult, pack_item
from schemas.planning.caller import Caller
from workers.operations.fanout import Ask, Done, FanOut, Question, Round

# A `BatchItemResult`, around an answer that is never parsed.
_SUCCEEDED = b'{"id":%b,"status":"succeeded","cached":%b,"result":%b,"error":null}'
_FAILED = b'{"id":%b,"status":"failed","cached":%b,"result":null,"error":%b}'


def step(request: BatchRequest, rounds: Sequence[Round], deadline: Deadline, caller: Caller) -> Ask | Done:
    """Answer up to 100,000 requests in one job."""
    if not rounds:
        return Ask(Question(item.route, item.body.encode()) for item in request.items)
    outcomes: Counter[bool] = Counter()

    def rows() -> Iterator[bytes]:
        for item, answer in zip(request.items, rounds[0], strict=True):
            outcomes[answer.succeeded] += 1
            template = _SUCCEEDED if answer.succeeded else _FAILED
            yield template % (orjson.dumps(item.id), orjson.dumps(answer.cached), answer.text)

    return Done(rows(), lambda: BatchResult(items=[], succeeded=outcomes[True], failed=outcomes[False]))


BATCHES = FanOut("batches", BatchRequest, BatchResult, "items", step, pack_item)
