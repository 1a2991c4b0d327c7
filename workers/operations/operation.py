"""One row of the table of operations."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar, cast, get_type_hints

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from engine.core import Deadline, Refusal
from schemas.fields import LARGEST, SMALLEST, Schema
from schemas.planning.caller import LOCAL_CALLER, Caller

Request = TypeVar("Request", bound=Schema)
Result = TypeVar("Result", bound=Schema)

_OUT_OF_RANGE = (
    "these numbers lie too far apart for the answer to be computed: "
    "check that times, rates and costs are all in the same units"
)


def _is_out_of_range(details: ErrorDetails) -> bool:
    """A result that is not finite, or a policy with a number that no request could hold."""
    bounds = details.get("ctx", {})
    return details["type"] == "finite_number" or bounds.get("le") == LARGEST or bounds.get("ge") in (SMALLEST, -LARGEST)


@dataclass(frozen=True)
class Operation(Generic[Request, Result]):
    """A route under /v1 and the function that answers it, whose annotations give the request and result types.

    A function with a third parameter, `caller`, is told who is asking.
    """

    route: str
    function: Callable[[Request, Deadline], Result]

    @cached_property
    def request_type(self) -> type[Request]:
        return cast(type[Request], get_type_hints(self.function)["request"])

    @cached_property
    def result_type(self) -> type[Result]:
        return cast(type[Result], get_type_hints(self.function)["return"])

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def example(self) -> dict[str, Any]:
        """The request type's ready-to-post body."""
        return cast(dict[str, list[dict[str, Any]]], self.request_type.model_config["json_schema_extra"])["examples"][0]

    @cached_property
    def _takes_caller(self) -> bool:
        return "caller" in get_type_hints(self.function)

    def run(self, request: Request, deadline: Deadline, caller: Caller = LOCAL_CALLER) -> Result:
        """The function's result. Raises `Refusal` for a problem that has no answer, or none within floating point."""
        try:
            with np.errstate(all="ignore"):
                function: Callable[..., Result] = self.function
                return function(request, deadline, caller) if self._takes_caller else function(request, deadline)
        except ArithmeticError as error:
            raise Refusal("", _OUT_OF_RANGE) from error
        except ValidationError as error:
            if any(map(_is_out_of_range, error.errors())):
                raise Refusal("", _OUT_OF_RANGE) from error
            raise
