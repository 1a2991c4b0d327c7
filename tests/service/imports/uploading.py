"""A file as the request that it makes."""

import pytest

from schemas.jobs import Failure
from service.imports.layouts import UPLOADS
from service.imports.uploads import read_upload
from tests.engine.planning.checks import body


def lines(text):
    return text.replace(" / ", "\n") + "\n"


class Uploaded:
    def __init__(self, route, content, **plan):
        if route == "rosters":
            plan = {key: value for key, value in body(subjects=[]).items() if key != "subjects"} | plan
        self.request = read_upload(route, plan, content.encode() if isinstance(content, str) else content)
        self.body = self.request.model_dump(mode="json")
        self.entries = self.request.model_dump(mode="json", exclude_defaults=True).get(UPLOADS[route].field, [])
        source = self.body.get("source", self.body)
        self.read, self.errors = source["read"], source.get("errors", [])
        self.warnings = source["warnings" if route == "rosters" else "file_warnings"]

    def warns(self, *words):
        return any(all(word in warning for word in words) for warning in self.warnings)


def refusal(route, content, **plan):
    """The first pointer and its detail."""
    with pytest.raises(Failure) as caught:
        Uploaded(route, content, **plan)
    error = caught.value.problem.errors[0]
    return error.pointer, error.detail
