"""A limit on one metric, which the policy that is returned must keep."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.solution import Evaluated, Metrics, Policy, Solution

POINTER = "/search/target"

_UNCONSTRAINED_SHARE = 0.5  # of the deadline


class TargetUnreachable(Refusal):
    """No policy meets the target. `best` is the value of its metric that comes nearest."""

    def __init__(self, detail: str, best: float) -> None:
        super().__init__(POINTER, detail)
        self.best = best


@dataclass(frozen=True)
class Target:
    metric: str  # a field of the model's metrics; dots lead into its parts, as in "costs.surfaced"
    limit: float
    sign: int = 1  # 1 for at most, −1 for at least

    @property
    def limits_inspections(self) -> bool:
        """Whether it is a budget: an upper limit on something that each inspection adds to."""
        return self.sign > 0 and any(word in self.metric for word in ("inspection", "false_alarm", "negatives", "cost"))

    def value(self, metrics: object) -> float:
        """Its metric among these. None, which stands for an infinite mean, is infinite."""
        node: Any = metrics
        steps = self.metric.split(".")
        while steps and node is not None:
            if isinstance(node, Mapping):  # the caller's own names, which may hold dots
                node, steps = node[".".join(steps)], []
            else:
                step = steps.pop(0)
                node = node[int(step)] if isinstance(node, Sequence) or step.isdigit() else getattr(node, step)
        return math.inf if node is None else float(node)

    def excess(self, metrics: object) -> float:
        """By how much these metrics miss it, in the metric's unit: 0 or less if they meet it."""
        return self.sign * (self.value(metrics) - self.limit)

    def is_met(self, metrics: object) -> bool:
        """Exactly, with no tolerance."""
        return self.excess(metrics) <= 0

    def unreachable(self, best: float, cure: str = "", is_proven: bool = True) -> TargetUnreachable:
        """The refusal that gives the `best` value of its metric. `cure` is another way out than to relax it."""
        extreme, verb = ("lowest", "raise") if self.sign > 0 else ("highest", "lower")
        shown = _rounded_outward(best, self.sign)
        detail = f'no policy meets this: the {extreme} "{self.metric}" that can be reached is {shown}. '
        if not is_proven:
            detail = (
                f'no policy that meets this was found in the time allowed: the {extreme} "{self.metric}" was {shown}. '
            )
        return TargetUnreachable(detail + f"{verb.capitalize()} the target" + (f", or {cure}" if cure else ""), best)

    def solve(
        self,
        unconstrained: Callable[[Deadline], Solution[Policy, Metrics]] | None,
        constrained: Callable[[Deadline], Solution[Policy, Metrics]],
        deadline: Deadline,
    ) -> Solution[Policy, Metrics]:
        """The unconstrained optimum, if there is one and it meets the target; or else the constrained one."""
        free = unconstrained and unconstrained(deadline.share(_UNCONSTRAINED_SHARE, (0, 2)))
        if free and self.is_met(free.metrics):
            return self.finished(free, free)
        return self.finished(constrained(deadline.share(1.0, (1, 2))), free)

    def finished(
        self, found: Solution[Policy, Metrics], unconstrained: Solution[Policy, Metrics] | None
    ) -> Solution[Policy, Metrics]:
        """What every model returns: `found`, checked, beside the best policy without the target if there is one."""
        if not self.is_met(found.metrics):
            raise self.unreachable(self.value(found.metrics))
        baselines = dict(found.baselines)
        if "periodic" in baselines and not self.is_met(baselines["periodic"].metrics):
            del baselines["periodic"]
        if unconstrained is not None:
            baselines["unconstrained"] = Evaluated(unconstrained.policy, unconstrained.metrics)
        return replace(found, baselines=baselines)


def _rounded_outward(value: float, sign: int) -> str:
    """To six digits, and never better than the value, so that it can be pasted in as the target."""
    if not math.isfinite(value) or abs(value) < 1e-300:
        return "infinite" if math.isinf(value) else "0"
    shown = float(f"{value:.6g}")
    if sign * (shown - value) < 0:
        shown += sign * 10.0 ** (math.floor(math.log10(abs(value))) - 5)
    return f"{shown:.6g}"
