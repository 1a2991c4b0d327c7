"""A file as the request that it makes."""

import pytest

from schemas.jobs import Failure
from schemas.planning.rosters.results import RosterResult
from service.imports.layouts import UPLOADS
from service.imports.uploads import read_upload
from tests.engine.planning.checks import body, roster


def lines(text):
    return text.replace(" / ", "\n") + "\n"


class Uploaded:
    def __init__(self, route, content, events=None, **plan):
        if route == "rosters":
            plan = {key: value for key, value in body(subjects=[]).items() if key != "subjects"} | plan
        files = (each.encode() if isinstance(each, str) else each for each in (content, events))
        self.request = read_upload(route, plan, *files)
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


def result_of(uploaded):
    return RosterResult.model_validate(roster(uploaded.body))
