"""What a model must say for its answers to be reported."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from service.web.reports.chart import Chart, Role
from service.web.reports.document import Table
from service.web.reports.metrics import Goal

ROLES: tuple[Role, ...] = ("main", "rival", "other", "context")


@dataclass(frozen=True)
class Side:
    """A policy with its metrics, both as plain values."""

    label: str
    policy: dict[str, Any]
    metrics: dict[str, Any]
    name: str = ""
    """A baseline's name in the result."""


class Telling(ABC):
    """Wherever there are `sides`, the first is the answer and the rest are its baselines."""

    title: ClassVar[str]
    baselines: ClassVar[dict[str, tuple[str, str]]] = {
        "periodic": ("Best fixed interval", "with the best fixed interval"),
        "none": ("No inspection", "with no inspection"),
    }
    """Each one's heading and its name in a sentence, the one most worth beating first."""

    def __init__(self, request: Any) -> None:
        self.request = request

    @property
    @abstractmethod
    def goal(self) -> Goal: ...

    @abstractmethod
    def advice(self, policy: dict[str, Any]) -> str:
        """The policy as an order, with no capital and no full stop."""

    @abstractmethod
    def charts(self, sides: Sequence[Side]) -> list[Chart]: ...

    def tables(self, sides: Sequence[Side]) -> list[Table]:
        """Whatever `advice` and the table of metrics have no room for."""
        return []

    def baseline(self, name: str) -> tuple[str, str]:
        plain = name.replace("_", " ")
        return self.baselines.get(name, (plain.capitalize(), f"with the baseline “{plain}”"))
