"""Speed and memory, as ratios whose two sides are measured in one run. Each `*_speed` module has `measure()`."""

import os

# Set before numpy loads, as the workers do.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
