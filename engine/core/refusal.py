"""The one way to say that a problem, as stated, has no answer."""


class Refusal(Exception):
    """`pointer` is the JSON Pointer of the field at fault; `detail` says what is wrong and how to mend it."""

    def __init__(self, pointer: str, detail: str) -> None:
        super().__init__(pointer, detail)
        self.pointer = pointer
        self.detail = detail
