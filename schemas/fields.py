"""The base of every schema, the number types, and the way a validator names the field at fault."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic_core import PydanticCustomError

# Wide enough for any unit, narrow enough that products of several inputs stay finite.
LARGEST = 1e30
SMALLEST = 1e-30

_Number = TypeVar("_Number")
_Other = TypeVar("_Other")


class Schema(BaseModel):
    """Refuses unknown fields and numbers that are not finite. A field's docstring is its description."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, from_attributes=True, use_attribute_docstrings=True
    )


class Template(Schema):
    """The base of a generic schema. Its fields take `Field(description=…)`.

    Pydantic would search the stack for each parametrised class's source, which doubles the time to start.
    """

    model_config = ConfigDict(use_attribute_docstrings=False)


def with_example(example: dict[str, Any]) -> ConfigDict:
    """The `model_config` of a request whose ready-to-post body is `example`."""
    return ConfigDict(json_schema_extra={"examples": [example]})


def fault(detail: str, *path: str | int) -> PydanticCustomError:
    """The error for a validator to raise. `path` leads from what is being validated to the field at fault."""
    return PydanticCustomError("fault", "{detail}", {"detail": detail, "path": path})


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Real = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, ge=SMALLEST, le=LARGEST)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
PositiveProbability = Annotated[float, Field(strict=True, ge=SMALLEST, le=1)]
Switch = Annotated[bool, Field(strict=True)]


def _as_text(value: object) -> object:
    """A name such as 7 may come without quotes."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15
    return f"{value:.15g}" if is_number else value


Label = Annotated[
    str,
    Field(strict=True, min_length=1, max_length=200),
    BeforeValidator(_as_text, json_schema_input_type=Annotated[str, Field(min_length=1, max_length=200)] | float),
]

# Generic unions. The value's JSON type selects the form, so that a wrong value gets the error of that form only.
NumberOrList = Annotated[
    Annotated[_Number, Tag("number")] | Annotated[_Other, Tag("list")],
    Discriminator(lambda value: "list" if isinstance(value, list | tuple) else "number"),
]
NumberOrObject = Annotated[
    Annotated[_Number, Tag("number")] | Annotated[_Other, Tag("object")],
    Discriminator(lambda value: "object" if isinstance(value, dict | Schema) else "number"),
]

# Goes last in Annotated[int, Field(strict=True, ge=…, le=…), WHOLE], so that 5.0 counts as 5 while true and "5" do not.
WHOLE = BeforeValidator(_whole)


def is_empty(value: object) -> bool:
    """For `exclude_if`, on a field that most of a long result's rows have no use for."""
    return not value
