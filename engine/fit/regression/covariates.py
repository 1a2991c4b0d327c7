"""Covariates in standard form, and the tests of whether the records determine their hazard ratios."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import linalg, optimize

from engine.core import Floats, Refusal
from engine.fit.records import Records

_COLLINEAR = 1e-6  # the share of a covariate's variance that the others leave, as rounding to three digits would
_SPREADS = 1e-9, 1e9  # outside these, a ratio per unit overflows or cannot be told from 1
_FAR = 10  # times its range between a covariate and 0, beyond which its ratio mostly sets the level of the hazard
_FLAT = 1e-12  # relative eigenvalue of a direction in which the failures do not differ
_SLACK = 1e-6  # in standard deviations, above the linear programme's own tolerance
_ROWS_PER_ROUND = 200


class Covariates:
    """`standard` runs over covariates and records, and has mean 0 and the identity as its covariance.

    Raises `Refusal` for a covariate that is constant or follows from the others.
    """

    def __init__(self, names: Sequence[str], values: Floats) -> None:
        self.names, self.means = names, values.mean(axis=1)
        self.lowest, self.highest = values.min(axis=1), values.max(axis=1)
        centred = values - self.means[:, None]
        covariance = centred @ centred.T / values.shape[1]
        self._spreads = spreads = np.sqrt(np.diag(covariance))
        for index, spread in enumerate(spreads):
            if self.highest[index] - self.lowest[index] <= 1e-12 * abs(self.means[index]):
                detail = f"is {self.means[index]:.12g} in every record, so its effect cannot be seen: remove it"
                raise self.refusal(index, detail)
            if not _SPREADS[0] < spread < _SPREADS[1]:
                raise self.refusal(
                    index, f"varies by about {spread:.0e}: give it in a unit that brings that nearer to 1"
                )
        correlation = covariance / spreads / spreads[:, None]
        self._check_independent(correlation)
        whitening = np.linalg.inv(np.linalg.cholesky(correlation))
        self.inflation: Floats = (whitening**2).sum(axis=0)  # of each variance, by the other covariates
        self._whitening = whitening / spreads
        self.standard: Floats = self._whitening @ centred
        self.standard_means: Floats = self._whitening @ self.means

    def refusal(self, index: int, detail: str) -> Refusal:
        """The refusal of one covariate. `detail` follows its name."""
        return Refusal(f"/covariates/{index}", f'"{self.names[index]}" {detail}')

    def log_ratios(self, coefficients: Floats) -> Floats:
        """The logarithm of each hazard ratio per unit, from the coefficients of `standard`."""
        return np.asarray(coefficients @ self._whitening)

    @property
    def distances(self) -> Floats:
        """How far 0 is outside each covariate's values, in multiples of their range."""
        return np.asarray(np.maximum(self.lowest, -self.highest).clip(0) / (self.highest - self.lowest))

    @property
    def far_from_zero(self) -> int | None:
        """The index of a covariate such as a calendar year, if there is one."""
        return int(self.distances.argmax()) if (self.distances > _FAR).any() else None

    def advice_to_centre(self, index: int) -> str:
        """The cure for a covariate that is too far from 0."""
        digits = 1 - int(np.floor(np.log10(self.highest[index] - self.lowest[index])))
        typical = round(float(self.means[index]), digits)
        return f'subtract {typical:.12g} from every "{self.names[index]}", here and in the roster'

    def _check_independent(self, correlation: Floats) -> None:
        for index in range(1, len(correlation)):
            weights = np.linalg.solve(correlation[:index, :index], correlation[:index, index])
            if 1 - weights @ correlation[:index, index] < _COLLINEAR:
                others = " and ".join(f'"{name}"' for name in compress(self.names, np.abs(weights) > 0.01))
                cure = "remove one. Of columns of 0 and 1 for several groups, leave one group out"
                raise self.refusal(index, f"follows from {others}, so their effects cannot be told apart: {cure}")

    def check_overlap(self, records: Records, has_free_level: bool) -> None:
        """Raises `Refusal` if the covariates separate the failures, so that the likelihood rises for ever.

        That is so if some change of log-hazard is 0 for every failure whose age is bounded on both sides, at most 0
        for every sound unit, and at least 0 for every unit that had failed when first seen. With a free
        level, the change may have a constant term.
        """
        is_bounded = records.failed & ((records.lower > records.entry) | (records.lower == records.upper))
        ones = np.ones((1, is_bounded.size))
        design = np.vstack([self.standard, ones]) if has_free_level else self.standard + self.standard_means[:, None]
        bounded = design.compress(is_bounded, axis=1)
        free = linalg.null_space(bounded @ bounded.T, _FLAT)
        if not free.size:
            return
        signs = np.where(records.failed, 1.0, -1.0)
        if (direction := _nonnegative_direction((design * signs)[:, ~is_bounded].T @ free)) is None:
            return
        sizes = np.abs(self.log_ratios((free @ direction)[: len(self.names)])) * self._spreads
        raise self.refusal(
            int(sizes.argmax()),
            "separates the failures from the sound units, by itself or with other covariates, as when one group has no "
            "failure. Its hazard ratio would be 0 or infinite: remove it, join that group to another, or add records",
        )


def _nonnegative_direction(rows: Floats) -> Floats | None:
    """A y with rows·y ≥ 0 and not all 0, or None. Rows join the linear programme as they turn out to be broken."""
    active = rows[:0]
    while rows.size:
        found = optimize.linprog(-rows.sum(axis=0), -active, np.zeros(len(active)), bounds=(-1, 1))
        if found.x is None or rows.sum(axis=0) @ found.x < 100 * _SLACK:
            return None
        margins = rows @ found.x
        if margins.min() > -_SLACK:
            return np.asarray(found.x)
        if len(active) > 50 * _ROWS_PER_ROUND:  # Newton's method still detects it, but cannot name the covariate
            return None
        active = np.vstack([active, rows[np.argsort(margins)[:_ROWS_PER_ROUND]]])
    return None
