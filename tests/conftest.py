import os

import pytest

# Set before numpy loads: the arrays are small, and test processes would fight over cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.calls", "tests.service.bodies", "tests.service.running")


@pytest.fixture(autouse=True)
def ieee_arithmetic():
    """The engine takes log 0 as −∞, as it does under `Operation.run`."""
    import numpy as np

    with np.errstate(all="ignore"):
        yield
