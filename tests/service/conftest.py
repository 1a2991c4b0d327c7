import pytest

pytest.register_assert_rewrite("tests.service.bodies", "tests.service.running")

from tests.service.running import serve  # noqa: E402


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `nextcheck serve` with default settings for all tests that leave it as they found it."""
    with serve(tmp_path_factory.mktemp("service")) as running:
        yield running
