"""How often the 95% intervals of the fits hold the true value: `python -m benchmarks.coverage [RUNS [FIT]]`.

Each line gives, for each parameter, the percentage among the data sets in which it had an interval, and then the share
of all intervals that were null.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tests.calls import call
from tests.engine.fit.histories import draw_levels, draw_states
from tests.engine.fit.regressions import RATIOS, draw_lives, draw_repairs

_RATES, _MISREADINGS = {(0, 1): 0.3, (0, 2): 0.1, (1, 2): 0.25}, {(0, 1): 0.08, (1, 0): 0.15}


def _designs() -> Iterator[tuple[str, str, Callable[[int], dict[str, Any]], Sequence[float]]]:
    for units, visits, true in (
        (25, 7, (-0.2, 0.05, 0.1, 0.1)),
        (5, 8, (-0.2, 0.1, 0.1, 0.1)),
        (25, 7, (-0.2, 0.05, 0, 0.1)),
        (25, 7, (-0.2, 0.01, 0.1, 0.02)),
    ):
        draw = partial(
            draw_levels,
            units=units,
            visits=visits,
            **dict(zip(("mean", "sd", "volatility", "noise"), true, strict=True)),
        )
        yield "trend", f"{units} units, {visits} readings, {true}", draw, true
    states = partial(draw_states, rates=_RATES, visits=6, exact=[2])
    yield "multistate", "40 units", partial(states, units=40), [*_RATES.values()]
    groups = partial(states, units=150, ratios={(0, 1): 2}, covariate=lambda rng: int(rng.integers(2)))
    yield "multistate", "150 units, a covariate", groups, [*_RATES.values(), 2, 1, 1]
    misread = partial(states, units=150, misreadings=_MISREADINGS)
    yield "multistate", "150 units, misreadings", misread, [*_RATES.values(), *_MISREADINGS.values()]
    weibull, lognormal = {"type": "weibull", "shape": 2, "scale": 900}, {"type": "lognormal", "mu": 5, "sigma": 0.6}
    for design, distribution, ratios, size, options in (
        ("100 units, 2 covariates", weibull, RATIOS, 100, {}),
        ("100 units, 2 covariates, lognormal", lognormal, RATIOS, 100, {}),
        ("200 units, a lifetime risk", weibull | {"lifetime_risk": 0.3}, {}, 200, {"lifetime_risk": True}),
        ("200 units, and 2 covariates", weibull | {"lifetime_risk": 0.6}, RATIOS, 200, {"lifetime_risk": True}),
        ("15 units, a fixed shape", weibull, {}, 15, {"fixed": {"shape": 2}}),
        ("40 units, minimal repair, 2 covariates", weibull, RATIOS, 40, {"repair": "minimal"}),
    ):
        fitted = [value for name, value in distribution.items() if name not in ("type", *options.get("fixed", ()))]
        yield "lifetime", design, partial(_lifetimes, distribution, ratios, size, options), [*ratios.values(), *fitted]


def _lifetimes(
    distribution: dict[str, Any], ratios: dict[str, float], size: int, options: dict[str, Any], seed: int
) -> dict[str, Any]:
    records = (draw_repairs if "repair" in options else draw_lives)(
        distribution, ratios, size, np.random.default_rng(seed)
    )
    return {"records": records, "families": [distribution["type"]], "covariates": list(ratios), **options}


def _flat(result: dict[str, Any]) -> list[Any]:
    intervals = result["intervals"]
    if "distribution" in result:
        own = [name for name in intervals if name not in ("hazard_ratios", "lifetime_risk")]
        risk = [intervals.get("lifetime_risk")] * ("lifetime_risk" in result["distribution"])
        return [*intervals.get("hazard_ratios", {}).values(), *(intervals[name] for name in own), *risk]
    if "rate" in intervals:
        return [*intervals["rate"].values(), intervals["volatility"], intervals["noise"]]
    return [each for own in intervals.values() for each in own]


def main(runs: int = 400, only: str = "") -> None:
    for fit, design, draw, true in (each for each in _designs() if each[0].startswith(only)):
        found = (_flat(call(f"fit/{fit}", draw(seed))) for seed in range(runs))
        low, high = np.array([[each or (np.nan, np.nan) for each in own] for own in found]).transpose(2, 0, 1)
        covered = ((low <= true) & (true <= high)).sum(axis=0) / np.isfinite(low).sum(axis=0)
        print(f"{fit}, {design}: {np.round(100 * covered, 1)}; null {np.isnan(low).mean():.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
