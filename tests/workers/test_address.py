"""redis-py and Celery are given the same Redis."""

import pytest
from pydantic import ValidationError

from tests.service.running import nextcheck
from workers.settings import Settings
from workers.store.broker import create_celery


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://", ("localhost", 6379, "0", None, None)),
        ("redis://me:a%2Fb%3B%40c@db.example.org:7000/2", ("db.example.org", 7000, "2", "me", "a/b;@c")),
        ("redis://[::1]?db=4&password=secret", ("::1", 6379, "4", None, "secret")),
        ("redis+sentinel://:secret@one,two:5000/jobs/3", ("one", 26379, "3", None, "secret")),
    ],
)
def test_celery_reads_what_redis_py_does(url, expected):
    settings = Settings(redis_url=url)
    broker = create_celery(settings).connection()
    assert (broker.hostname, broker.port, broker.virtual_host, broker.userid, broker.password) == expected
    own = settings.redis_address.client().connection_pool.connection_kwargs
    assert (str(own.get("db", 0)), own.get("username"), own.get("password")) == expected[2:]


@pytest.mark.parametrize("url", ["rediss://host", "rediss+sentinel://host/jobs"])
def test_celery_checks_certificates_as_redis_py_does(url):
    assert create_celery(Settings(redis_url=url)).connection().ssl == {"ssl_cert_reqs": "required"}


@pytest.mark.parametrize("url", ["host:6379", "http://host", "redis+sentinel://host", "redis://:a/b@host"])
def test_an_address_that_cannot_be_read_is_refused_with_its_forms(url):
    with pytest.raises(ValidationError, match="write redis://"):
        Settings(redis_url=url)


def test_an_unknown_option_is_named(tmp_path):
    refused = nextcheck("worker", redis_url=f"unix://{tmp_path}/none?colour=red")
    assert refused.returncode == 1 and "colour" in refused.stderr and "Traceback" not in refused.stderr
