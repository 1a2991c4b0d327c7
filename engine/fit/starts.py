"""Starting values for a lifetime's fit, as Weibulls that roughly match the records."""

import math

import numpy as np

from engine.fit.families import Family
from engine.fit.records import Records


class WeibullStarts:
    """Each has a shape k, and a cumulative hazard of exp(−c) at the age `unit`."""

    def __init__(self, records: Records, unit: float) -> None:
        self._records, self._unit, failed = records, unit, records.failed
        # Each failure is put in the middle of its span.
        self._ends = np.where(failed, (records.lower + records.upper) / 2, records.lower) / unit
        informative = failed | (self._ends > 1)
        spread = np.average(np.log(self._ends[informative]) ** 2, weights=records.count[informative])
        self._guess = 1.2 / max(math.sqrt(spread), 1e-7)

    def shapes(self, family: Family) -> tuple[float, ...]:
        """The values of k to try, in order."""
        return (self._guess, 1.0, 4 * self._guess, self._guess / 4) if len(family.names) > 1 else (1.0,)

    def level(self, k: float) -> float:
        """The c at which a Weibull of shape k expects as many failures as were seen."""
        records, longest = self._records, self._ends.max()
        exposure = records.count @ ((self._ends / longest) ** k - (records.entry / (self._unit * longest)) ** k)
        return float(k * np.log(longest) + np.log(exposure / records.failures))
