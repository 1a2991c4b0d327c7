"""The mean number of failures by age, for units that are repaired to as bad as old.

Their failures are a Poisson process whose intensity is the hazard. The span from one failure to the next then has the
likelihood of a life with late entry, so the records are those spans. The curve is Nelson and Aalen's, or with
covariates Breslow's.
"""

from dataclasses import dataclass

import numpy as np

from engine.core import Floats
from engine.distributions import Distribution
from engine.fit.records import Records
from engine.fit.turnbull import MAX_POINTS, covering


@dataclass(frozen=True)
class MeanFailures:
    """Per unit, from the first time to each. Ages at which no unit was observed count in neither."""

    times: Floats
    observed: Floats
    fitted: Floats


def mean_failures(spans: Records, ratios: Floats, distribution: Distribution) -> MeanFailures:
    """For a unit with this distribution. `ratios` are each span's hazard over that unit's."""
    ages = np.unique(np.append(spans.entry, spans.lower))
    starts, ends = np.searchsorted(ages, (spans.entry, spans.lower))
    is_observed = covering(starts, ends, spans.count, ages.size - 1) > 0
    exposed = covering(starts, ends, spans.count * ratios, ages.size - 1)
    failures = np.bincount(ends, spans.count * spans.failed, ages.size)[1:]
    steps = failures / np.maximum(exposed, ratios.min()), -np.diff(distribution.log_survival(ages))
    observed, fitted = (np.append(0.0, np.cumsum(np.where(is_observed, each, 0.0))) for each in steps)
    kept = np.flatnonzero(np.concatenate([[True], failures[:-1] > 0, [True]]))
    kept = kept[np.unique(np.linspace(0, kept.size - 1, min(kept.size, MAX_POINTS)).round().astype(int))]
    return MeanFailures(ages[kept], observed[kept], fitted[kept])
