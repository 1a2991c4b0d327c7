"""A target on a schedule of dates.

The best days come from the search under a target. Windows, commitments and the exact losses of a capacity compare other
days by the objective, so days that miss the target get a penalty that nothing else outweighs.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats, Target

MISSED = "On these dates the target is missed"

_PENALTY = 1e3  # times the objective: more than any gain from moving visits
_NOISE_MARGIN = 1e3  # times the search's noise: its metric differs from that of `evaluate` by less


@dataclass(frozen=True)
class PlanTarget:
    limit: Target
    margin: float = 0.0  # in the metric's unit: the best days keep this far inside, so that a capacity can move them

    def aim(self, noise: float = 0.0) -> Target:
        """The target less its margin, for a search with this relative noise."""
        target = self.limit
        return replace(
            target, limit=target.limit - target.sign * (self.margin + _NOISE_MARGIN * noise * abs(target.limit))
        )

    def penalised(self, losses: Floats, metrics: Floats, allowed: float) -> Floats:
        """The losses, raised where the metric is beyond `allowed`, and the more so the further."""
        excesses = self.limit.sign * (metrics - allowed) / (abs(allowed) or 1.0)
        return np.where(excesses <= 0, losses, losses + _PENALTY * (np.abs(losses) + 1e-30) * (1 + _PENALTY * excesses))

    def warnings(self, metrics: object) -> tuple[str, ...]:
        """One if these metrics miss the target."""
        target = self.limit
        if target.is_met(metrics):
            return ()
        value, side = target.value(metrics), "at most" if target.sign > 0 else "at least"
        return (f'{MISSED}: "{target.metric}" is {value:.6g}, and should be {side} {target.limit:.6g}.',)
