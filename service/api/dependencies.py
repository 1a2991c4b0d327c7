"""The objects that the routes use, made once for each app."""

from starlette.requests import Request

from service.api.access import ApiKeys
from service.api.bodies import BodyReader
from service.api.jobs import Jobs
from service.api.metrics import PrometheusMetrics
from service.api.webhooks import Webhooks
from workers.settings import Settings


class Dependencies:
    def __init__(self, settings: Settings) -> None:
        self.keys = ApiKeys(settings)
        self.bodies = BodyReader(settings)
        self.jobs = Jobs(settings)
        self.metrics = PrometheusMetrics(self.jobs.store)
        self.webhooks = Webhooks(self.jobs)

    def client(self, request: Request) -> str:
        """The caller's name, which is also noted for the log. Raises a 401 without a valid key."""
        client = request.scope["client_name"] = self.keys.client(request.headers.get("authorization"))
        return client


def dependencies_of(request: Request) -> Dependencies:
    """Those of the app that serves this request."""
    dependencies: Dependencies = request.app.state.dependencies
    return dependencies
