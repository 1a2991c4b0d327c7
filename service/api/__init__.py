"""The HTTP API: routes, access control and the API's side of the job store."""
