"""python -m benchmarks.stress [--problems N] [--first SEED] [--targets] [MODEL …]: exits with 1 on any miss."""

import argparse
import json
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from statistics import median

from benchmarks.stress.trial import trial
from workers.operations.table import MODELS

# These take the seeds in turn. Documented seeds name their problems, so any other model runs beside the first.
_IN_TURN = (
    "hidden-failure screening stages degradation availability condition replacement damage release".split()  # noqa: SIM905
)


def problems(seeds, named):
    """The (model, seed) of each problem. Models that are named take the seeds in turn."""
    in_turn = named or _IN_TURN
    covered = [model.name for model in MODELS if find_spec("benchmarks.stress." + model.name.replace("-", "_"))]
    others = [] if named else [model for model in covered if model not in in_turn]
    beside = [(model, seed) for model in others for seed in seeds if seed % len(in_turn) == 0]
    return [(in_turn[seed % len(in_turn)], seed) for seed in seeds] + beside


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--problems", type=int, default=2_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    parser.add_argument("--bodies", action="store_true", help="print the request of each problem that misses")
    parser.add_argument("--targets", action="store_true", help="draw problems with a search.target")
    options = parser.parse_args()
    models, seeds = zip(*problems(range(options.first, options.first + options.problems), options.models), strict=True)
    tally, seconds = defaultdict(Counter), defaultdict(list)
    with ProcessPoolExecutor(options.processes) as pool:
        for model, seed, found in zip(
            models, seeds, pool.map(partial(trial, with_target=options.targets), models, seeds), strict=True
        ):
            tally[model].update(["problems", found.outcome])
            tally[model]["simulated"] += found.simulated
            seconds[model].append(found.seconds)
            if found.outcome not in ("passed", "refused") or found.seconds > 10:
                print(f"{model} {seed}: {found.outcome}, {found.seconds:.1f} s: {found.detail}", flush=True)
                if options.bodies:
                    print(json.dumps(found.body), flush=True)
    for model, counts in tally.items():
        taken = seconds[model]
        print(f"{model:16} {dict(counts)} median {1000 * median(taken):.1f} ms, slowest {max(taken):.1f} s")
    return int(any(counts["missed"] for counts in tally.values()))


if __name__ == "__main__":
    sys.exit(main())
