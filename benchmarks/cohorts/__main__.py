"""python -m benchmarks.cohorts [--subjects N] [--seed SEED] [MODEL …]: the visits that each model's rule saves."""

import argparse

import numpy as np

from benchmarks.cohorts.comparison import WEEKS_IN_YEAR, compare
from benchmarks.cohorts.examples import COHORTS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(COHORTS))
    parser.add_argument("--subjects", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for model in options.models:
        rng = np.random.default_rng(options.seed)
        found = compare(COHORTS[model](rng, options.subjects), rng)
        print(f"{model}, {options.subjects:,} subjects, each figure ± its standard error")
        for what, (value, error), factor in (
            ("weeks unnoticed, per subject", found.unnoticed, 1),
            ("fixed interval with the same, years", found.interval, 1 / WEEKS_IN_YEAR),
            ("visits per subject, by the rule", found.visits, 1),
            ("visits per subject, at that interval", found.fixed_visits, 1),
            ("visits saved, %", found.saved, 100),
        ):
            print(f"  {what:38} {factor * value:8.3f} ± {factor * error:.3f}", flush=True)


if __name__ == "__main__":
    main()
