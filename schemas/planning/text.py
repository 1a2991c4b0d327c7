"""A name or an id that the caller chose."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from schemas.fields import fault

MAX_TEXT_LENGTH = 200


def _as_text(value: object) -> str:
    text = str(value) if type(value) is int and abs(value) < 2**63 else value
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_TEXT_LENGTH:
        raise fault(f"write text of 1 to {MAX_TEXT_LENGTH} characters, in quotes")
    if not text.isprintable() and any(
        each < " " or each in "\x7f\ufffe\uffff" or "\ud800" <= each <= "\udfff" for each in text
    ):
        raise fault("this holds a line break or a control character: remove it")
    return text


Text = Annotated[str, Field(min_length=1, max_length=MAX_TEXT_LENGTH), BeforeValidator(_as_text)]
