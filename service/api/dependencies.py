"""What the routes work with, made once for each app."""

from starlette.requests import Request

from service.api.access import Access
from service.api.bodies import Bodies
from service.api.jobs import Jobs
from service.api.metrics import Metrics
from service.api.webhooks import Webhooks
from workers.settings import Settings


class Dependencies:
    def __init__(self, settings: Settings) -> None:
        self.access = Access(settings)
        self.bodies = Bodies(settings)
        self.jobs = Jobs(settings)
        self.metrics = Metrics(self.jobs.store)
        self.webhooks = Webhooks(self.jobs)

    def client(self, request: Request) -> str:
        """Raises a 401 for a caller without a valid key."""
        client = request.scope["client_name"] = self.access.client(request.headers.get("authorization"))
        return client


def dependencies_of(request: Request) -> Dependencies:
    dependencies: Dependencies = request.app.state.dependencies
    return dependencies
