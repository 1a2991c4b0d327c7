"""The simplified equations of IEC 61508-6 annex B, which auditors compare."""

import math

import numpy as np

from engine.core import Floats
from engine.models.safety.problem import Subsystem

VOTES = ((1, 1), (2, 2), (1, 2), (2, 3), (1, 3))


def has_equation(subsystem: Subsystem) -> bool:
    """Whether the standard has one for its vote, and at most one test covers it."""
    return (subsystem.needed, subsystem.channels) in VOTES and sum(map(bool, subsystem.coverage)) <= 1


def simplified_pfd(subsystem: Subsystem, mission: float, intervals: Floats) -> Floats:
    """For a subsystem that `has_equation`, under each policy. `intervals` are [policy, test]."""
    hidden, detected, repair = subsystem.rate, subsystem.detected_rate, subsystem.repair_time
    coverage = max(subsystem.coverage)
    span = coverage * intervals[:, subsystem.coverage.index(coverage)] + (1 - coverage) * mission
    if subsystem.needed == subsystem.channels:
        return subsystem.channels * (hidden * span / 2 + (hidden + detected) * repair)
    beta, detected_beta, failures = (
        subsystem.common_cause,
        subsystem.detected_common_cause,
        subsystem.failures_to_defeat,
    )
    own_rate = (1 - beta) * hidden + (1 - detected_beta) * detected
    hidden_share = hidden / (hidden + detected) if hidden else 0.0
    down_times = [hidden_share * span / (k + 1) + repair for k in range(1, failures + 1)]
    independent = math.perm(subsystem.channels, failures) * np.prod(own_rate * np.array(down_times), axis=0)
    total: Floats = independent + beta * hidden * (span / 2 + repair) + detected_beta * detected * repair
    return total
