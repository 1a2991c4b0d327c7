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


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `nextcheck serve` with default settings for all tests that leave it as they found it."""
    from tests.service.running import serve

    with serve(tmp_path_factory.mktemp("service")) as running:
        yield running
