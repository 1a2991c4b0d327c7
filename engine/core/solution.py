"""What every model's optimiser returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Policy = TypeVar("Policy")
Metrics = TypeVar("Metrics")


@dataclass(frozen=True)
class Evaluated(Generic[Policy, Metrics]):
    policy: Policy
    metrics: Metrics


@dataclass(frozen=True)
class Solution(Generic[Policy, Metrics]):
    """The best policy found and its metrics by the model's `evaluate`, beside its baselines."""

    policy: Policy
    metrics: Metrics
    method: str
    converged: bool = True
    baselines: Mapping[str, Evaluated[Policy, Metrics]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    act_now: bool = False  # for a limit on a risk: it is passed already

    @property
    def target_binds(self) -> bool:
        """For an optimum under a target: whether the target changes the policy."""
        free = self.baselines.get("unconstrained")
        return free is None or free.policy != self.policy
