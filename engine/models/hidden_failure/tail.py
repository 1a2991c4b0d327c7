"""The endless periodic tail of a schedule.

After x_n the R's sum to R_n/p + Z, where Z = Σ_{j ≥ 1} S(x_n + jτ). Z is summed term by term while S has any feature as
fine as τ, and by the Euler-Maclaurin formula from there on.
"""

import numpy as np

from engine.core import Floats
from engine.models.hidden_failure.problem import Problem

_NEGLIGIBLE = 1e-17


def sound_checks(problem: Problem, last: Floats, gap: Floats, min_terms: int, max_terms: int) -> Floats:
    """Z for each pair of a last listed time and a gap."""
    life, edges = problem.remaining, problem.uptime.edges
    edges = edges[: 2 + np.searchsorted(-problem.uptime.after, -_NEGLIGIBLE * problem.uptime.total)]
    fine = edges[1:][np.diff(edges) < 20 * gap.max()]
    rough_until = min(max(fine[-1:].sum(), *life.knots[-1:], 0.0), edges[-1])
    wanted = max(float(((rough_until - last) / gap).max()), min(float(((edges[-1] - last) / gap).max()), min_terms))
    terms = int(min(max(wanted, 0), max_terms)) + 1
    summed = life.survival(last[:, None] + gap[:, None] * np.arange(1, terms + 1)).sum(axis=1)
    onward = last + (terms + 0.5) * gap
    rest = problem.uptime.onward_from(onward) / gap - gap * life.density(onward) / 24
    checks: Floats = problem.sound_at_start * (summed + np.fmax(rest, 0.0))
    return checks
