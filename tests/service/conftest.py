import pytest

from tests.service.running import serve


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `nextcheck serve` with default settings for all tests that leave it as they found it."""
    with serve(tmp_path_factory.mktemp("service")) as running:
        yield running
