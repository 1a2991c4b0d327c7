"""One plan for many subjects."""

from schemas.rosters.requests import RosterRequest
from schemas.rosters.results import RosterResult

__all__ = ["RosterRequest", "RosterResult"]
