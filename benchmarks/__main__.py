"""Runs every benchmark, or those whose names begin with the words given."""

import importlib
import sys
from pathlib import Path


def main(wanted: list[str]) -> int:
    missed = 0
    for path in sorted(Path(__file__).parent.glob("*_speed.py")):
        if wanted and not path.stem.startswith(tuple(wanted)):
            continue
        for figure in importlib.import_module(f"benchmarks.{path.stem}").measure():
            limits = (("at least", figure.at_least), ("at most", figure.at_most))
            target = " ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)
            verdict = "" if not target else "met" if figure.met else "MISSED"
            print(f"{figure.what:62} {figure.value:10.2f} {figure.unit:3} {target:14} {verdict:6} {figure.detail}")
            sys.stdout.flush()
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
