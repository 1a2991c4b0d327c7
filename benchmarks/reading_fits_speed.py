"""fit/multistate and fit/trend on 100,000 readings, against a tenth as many. Validation is included."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.figures import Figure, median_round, seconds
from schemas.fit.common import MAX_RECORDS
from tests.calls import call
from tests.engine.fit.histories import draw_levels, draw_states
from workers.settings import Settings

_BACK_AND_FORTH = {(0, 1): 0.1, (1, 0): 0.2, (1, 2): 0.3, (2, 1): 0.1}
_MISREADINGS = {(0, 1): 0.05, (1, 0): 0.15, (1, 2): 0.06, (2, 1): 0.1}
_ILLNESS = _BACK_AND_FORTH | {(0, 3): 0.03, (1, 3): 0.05, (2, 3): 0.3}
_CYCLE = _BACK_AND_FORTH | {(2, 3): 0.2, (3, 0): 0.3}
_MORE = dict(misreadings=_MISREADINGS, ratios={(0, 1): 1.5}, covariate=lambda rng: rng.normal())

_CASES: list[tuple[str, str, Callable[[int], dict[str, Any]]]] = [
    ("multistate", "short histories", lambda size: draw_states(1, _ILLNESS, size // 4, 6, exact=[3], **_MORE)),
    ("multistate", "4 long histories", lambda size: draw_states(1, _CYCLE, 4, size // 4, **_MORE)),
    ("trend", "short histories", lambda size: draw_levels(1, size // 4, 4)),
    ("trend", "4 long histories", lambda size: draw_levels(1, 4, size // 4)),
]


def _work(fit: str, draw: Callable[[int], dict[str, Any]], size: int) -> Callable[[], object]:
    body = draw(size)
    del body["readings"][size:]
    return partial(call, f"fit/{fit}", body, seconds=600)


def measure() -> Iterator[Figure]:
    deadline = Settings.model_construct().deadline_seconds
    for fit, shape, draw in _CASES:
        works = [_work(fit, draw, size) for size in (MAX_RECORDS, MAX_RECORDS // 10)]
        large, small = median_round([[seconds(work) for work in works] for _ in range(3)])
        what = f"fit/{fit}, {MAX_RECORDS:,} readings in {shape}"
        yield Figure(what, large / small, "×", f"{large:.1f} s; a tenth as many, {small:.2f} s", at_most=12)
        yield Figure("the same, as a share of the deadline", 100 * large / deadline, "%", at_most=100)
