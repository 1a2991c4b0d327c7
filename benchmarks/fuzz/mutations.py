"""python -m benchmarks.fuzz.mutations [--cases N] [--first SEED] [ROUTE …]: exits with 1 if any case finds a fault.

Random bodies seldom get past the validators, so each case takes a valid body and pushes a few values to extremes.
A fault is any exception but a refusal, a NaN, an impossible probability or count, a returned policy that `evaluate`
refuses, a result that cannot be rendered, an overrun of the deadline, or more memory than a worker has.
"""

import argparse
import json
import re
import signal
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from unittest import mock

import numpy as np

from benchmarks.fuzz.extremes import mutated
from benchmarks.stress.draws import pick
from engine.core import Deadline
from schemas.jobs import Failure
from service.formats import FORMATS
from service.results.completed import CompletedJob
from workers import logs
from workers.memory import limit_memory
from workers.operations import solving
from workers.operations.fanout import run_here
from workers.operations.routes import FAN_OUTS, ROUTES, load_request, prepare, unpack
from workers.settings import Settings

_SHARES = re.compile(r"probability|availability|fraction|(?<!equal_)share|coverage|sensitivity|specificity|_risk")
_MAY_BE_NEGATIVE = re.compile(
    r"log_likelihood|aic|bic|\bmu\b|growth|mean$|benefit|gain|saving|extra|intervals|net_|limits"
)


class Fault(BaseException):
    """Not an Exception, so that nothing on the way takes it for its own."""


@cache
def _schema(route):
    return ROUTES[route].request_type.model_json_schema()


def random_problem(rng, model, with_target=False):
    """A body for the model's `optimize` from its stress module, or its example if it has no such module."""
    module = "benchmarks.stress." + model.replace("-", "_")
    if not find_spec(module):
        return ROUTES[f"{model}/optimize"].example
    problems = import_module(module)
    return (getattr(problems, "draw_target", problems.draw) if with_target else problems.draw)(rng)


def _valid_body(rng, route):
    example = ROUTES[route].example
    if route.endswith("/optimize") and (chance := rng.random()) < 0.8:
        return random_problem(rng, route.partition("/")[0], with_target=chance >= 0.6)
    if route in ("plans", "rosters") and rng.random() < 0.8:
        model = pick(rng, "hidden-failure", "screening", "replacement", "condition")
        problem = pick(rng, ROUTES[f"{model}/optimize"].example, random_problem(rng, model))
        problem = {name: value for name, value in problem.items() if name not in ("start", "history")}
        body = {**example, "model": model, "problem": problem, "time_unit": pick(rng, "day", "week", "month", "year")}
        if model == "condition":
            seen = {"origin": "2026-11-02", "inspections": ["2027-01-15"], "grade": 1}
            body |= {"subject": seen} if route == "plans" else {"subjects": [seen, seen | {"grade": 0}]}
        return body
    return {**example, "runs": 2_000} if route.endswith("/simulate") else example


def _where(frames):
    ours = [frame for frame in frames if re.search(r"/(engine|schemas|workers|service)/", frame.filename)]
    return " < ".join(f"{'/'.join(frame.filename.split('/')[-2:])}:{frame.lineno}" for frame in ours[:-6:-1])


def _fault(error):
    return Fault(f"{type(error).__name__}: {str(error)[:300]} at {_where(traceback.extract_tb(error.__traceback__))}")


@contextmanager
def _monitored(seconds):
    """Turns what the service would log as a fault, and more than `seconds` of processor time, into a `Fault`."""

    def logged(event, error, **_):
        raise _fault(error)

    def overrun(number, frame):
        raise Fault(f"overrun of {seconds:g} s at {_where(traceback.extract_stack(frame))}")

    signal.signal(signal.SIGPROF, overrun)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with mock.patch.object(logs, "error", logged):
            yield
    except Failure:
        raise
    except Exception as error:
        raise _fault(error) from error
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _check_numbers(value, path=""):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else (("", each) for each in value):
            _check_numbers(inner, f"{path}/{key}" if key else path)
    elif type(value) in (int, float):
        if value < 0 and not _MAY_BE_NEGATIVE.search(path):
            raise Fault(f"negative {path}: {value}")
        if value > 1 and not re.search("standard_errors|totals", path) and _SHARES.search(path.rpartition("/")[2]):
            raise Fault(f"above 1 {path}: {value}")


class FuzzCase:
    """One seed's requests. `route` and `body` are the latest, and `outcomes` counts them all."""

    def __init__(self, route, seed, seconds=0.5, overrun=5.0):
        self.rng, self.seconds, self.limit = np.random.default_rng(seed), seconds, seconds + overrun
        self.route, self.body, self.outcomes = route, None, Counter()

    def run(self):
        """Raises `Fault`."""
        route = self.route
        body = self._valid_mutant(route, _valid_body(self.rng, route))
        result = self.ask(route, body)
        if result and route.endswith("/optimize"):
            model = route.partition("/")[0]
            evaluated = {name: value for name, value in body.items() if name != "search"} | {"policy": result["policy"]}
            began = time.monotonic()
            if not self.ask(f"{model}/evaluate", evaluated) and time.monotonic() - began < self.seconds:
                raise Fault(f"evaluate refuses the optimum: {self.refusal}")
            route, body = pick(
                self.rng, (f"{model}/evaluate", evaluated), (f"{model}/simulate", evaluated | {"runs": 2_000})
            )
            self.ask(route, self._valid_mutant(route, body))

    def _valid_mutant(self, route, body):
        wanted = pick(self.rng, 1, 2, 3, 5, 8, 16)
        for _ in range(6 * wanted):
            self.route, self.body = route, mutated(self.rng, _schema(route), body)
            try:
                with _monitored(self.limit):
                    prepare(route, json.dumps(self.body).encode())
            except Failure:
                self.outcomes["invalid"] += 1
                continue
            body, wanted = self.body, wanted - (self.body != body)
            if not wanted:
                break
        return body

    def ask(self, route, body):
        """The result, or None for a refusal."""
        self.route, self.body = route, body
        try:
            with _monitored(self.limit * (10 if route in FAN_OUTS else 1)):
                job = self._solve(prepare(route, json.dumps(body).encode()).stored)
        except Failure as failure:
            self.refusal = failure.problem.detail
            if "WORKER_MEMORY" in self.refusal:
                raise Fault("more memory than a worker has") from None
            self.outcomes["out of range" if "too far apart" in self.refusal else "refused"] += 1
            return None
        result = json.loads(b"".join(job.json()))
        _check_numbers(result)
        try:
            with _monitored(self.limit):
                b"".join(pick(self.rng, *(each for each in FORMATS if route in each.routes)).render(job))
        except Failure:
            self.outcomes["format refused"] += 1
        self.outcomes["answered"] += 1
        return result

    def _solve(self, stored):
        route, rows = self.route, []
        if route in FAN_OUTS:
            rows, text = run_here(
                FAN_OUTS[route], load_request(route, stored), self.seconds, lambda *_: None, self.limit
            )
        else:
            operation, request = solving.read(route, unpack(stored))
            with solving.failures(route):
                result = operation.run(request, Deadline.after(self.seconds))
                json.dumps(result.model_dump(), allow_nan=False, default=str)  # as JSON text, NaN would pass as null
                text = result.model_dump_json(by_alias=True).encode()
        return CompletedJob(route, "fuzz", text, lambda: load_request(route, stored), lambda: rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("routes", nargs="*", default=list(ROUTES))
    parser.add_argument("--cases", type=int, default=5_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=0.5, help="seconds for each request")
    parser.add_argument("--overrun", type=float, default=5, help="seconds that a request may take beyond that")
    parser.add_argument("--minutes", type=float, default=30, help="after which no case is begun")
    options = parser.parse_args()
    limit_memory(Settings().worker_memory_mb)
    tally, deadline = Counter(), time.monotonic() + 60 * options.minutes
    for seed in range(options.first, options.first + options.cases):
        if time.monotonic() > deadline:
            break
        route = options.routes[seed % len(options.routes)]
        case = FuzzCase(route, seed, options.seconds, options.overrun)
        try:
            case.run()
        except Fault as fault:
            tally["faults"] += 1
            found = {"seed": seed, "from": route, "route": case.route, "fault": str(fault), "body": case.body}
            print(json.dumps(found), flush=True)
        tally += case.outcomes + Counter(["cases"])
    print(dict(tally), file=sys.stderr)
    return int(tally["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main())
