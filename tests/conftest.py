import os

import pytest

# Set before numpy loads: the arrays are small, and test processes would fight over cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.calls")
