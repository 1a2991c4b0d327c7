"""The one way to say that a problem, as stated, has no answer."""

from collections.abc import Iterator
from contextlib import contextmanager


class Refusal(Exception):
    """`pointer` is the JSON Pointer of the field at fault; `detail` says what is wrong and how to mend it."""

    def __init__(self, pointer: str, detail: str) -> None:
        super().__init__(pointer, detail)
        self.pointer = pointer
        self.detail = detail


@contextmanager
def refusals_under(pointer: str) -> Iterator[None]:
    """Puts `pointer` before that of any refusal, for a problem that is one field of a larger request."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(pointer + refusal.pointer, refusal.detail) from None
