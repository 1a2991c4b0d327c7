"""Requests for tests of the service. Each call makes one that no cache has seen."""

import itertools

QUICK = "release/evaluate"
SLOW = "release/simulate"

_serial = itertools.count(1)


def quick(**changes):
    costs = {"testing": 2000 + next(_serial), "fix_in_test": 500, "fix_in_field": 6000}
    return {"faults": 3, "rate": 0.25, "costs": costs, "policy": {"time": 8}, **changes}


def slow(seconds=1):
    """For SLOW: about this much CPU time."""
    return quick(faults=200, runs=min(int(120_000 * seconds), 10**7))


def endless():
    """For SLOW: runs until it is stopped."""
    return quick(faults=2000, runs=10**7)


def unanswerable():
    """For "release/optimize": valid, but the engine refuses it at /costs/testing."""
    return {"faults": 3, "rate": next(_serial), "costs": {"testing": 0, "fix_in_test": 1, "fix_in_field": 9}}


def batch(route, bodies):
    return {"items": [{"id": str(number), "route": route, "body": body} for number, body in enumerate(bodies)]}


def problem_in(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    problem = reply.json()
    assert problem["status"] == status and problem["title"] and problem["detail"]
    return problem


def pointers(problem):
    return [error["pointer"] for error in problem["errors"]]
