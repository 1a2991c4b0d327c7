"""One plan for many subjects."""

from schemas.planning.rosters.requests import RosterRequest
from schemas.planning.rosters.results import RosterResult

__all__ = ["RosterRequest", "RosterResult"]
