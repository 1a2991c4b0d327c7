"""The covariance of a multi-state fit's coordinates, which is large for whatever the data do not determine."""

import numpy as np

from engine.core import Deadline, Floats
from engine.fit.multistate.likelihood import Likelihood
from engine.fit.multistate.search import Search
from engine.numerics.newton import check_deadline
from engine.numerics.trust_region import Scored

UNDETERMINED_ERROR = 5.0  # a standard error on the log scale, at which a limit is 10,000 times from the estimate

_DIFFERENCE_STEP = 1e-6  # of the gradient, for the observed information
_MIN_CURVATURE = 0.02  # a direction with less is flat: its standard error would be 7
_FLAT_VARIANCE = 1e4  # given to a flat direction, so that whatever changes along it is undetermined
_FAINT = 0.1  # the outer product of a coordinate that has gone far towards an end of its range
_DEPENDENT = 1e-10  # the share of a score that others leave unexplained, below which it is rounding


def covariance(likelihood: Likelihood, found: Search, quantile: float, deadline: Deadline) -> Floats:
    """By [coordinate, coordinate], for intervals of `quantile` standard errors. Raises `OutOfTime`."""
    at = found.best
    curvatures, directions = np.linalg.eigh(
        at.information if likelihood.is_large else _observed_information(likelihood, at, deadline)
    )
    # In the Hessian a curved ridge has a curvature as large as the gradient that is left, and differences err too.
    noise = 3 * np.linalg.norm(at.gradient * ~found.at_bounds) + _DIFFERENCE_STEP * curvatures[-1]
    noise *= not likelihood.is_large
    variances = np.where(curvatures > _MIN_CURVATURE + noise, 1 / curvatures, _FLAT_VARIANCE)
    inverse: Floats = directions * variances @ directions.T + _FLAT_VARIANCE * np.diag(found.at_bounds)
    return inverse + _allowance_for_ends(at, np.diag(inverse), quantile)


def _observed_information(likelihood: Likelihood, at: Scored, deadline: Deadline) -> Floats:
    rows = np.empty((at.x.size, at.x.size))
    for row, step in zip(rows, _DIFFERENCE_STEP * np.eye(at.x.size), strict=True):
        check_deadline(deadline)
        row[:] = (likelihood(at.x - step).gradient - at.gradient) / _DIFFERENCE_STEP
    return (rows + rows.T) / 2


def _allowance_for_ends(at: Scored, variances: Floats, quantile: float) -> Floats:
    """What a rate or a misreading near 0 adds to the covariance of the others.

    On the log scale it no longer interacts with them, as if it were known. So it is moved on its own scale as far as
    the likelihood allows, and the others follow by the regression of its score on theirs.
    """
    sizes, allowance = np.diag(at.information), np.zeros_like(at.information)
    others = sizes >= _FAINT
    scales = np.sqrt(sizes[others])
    inverse = np.linalg.pinv(at.information[others][:, others] / scales / scales[:, None], _DEPENDENT, hermitian=True)
    for end in np.flatnonzero(~others & (sizes > 1e-200) & (variances > UNDETERMINED_ERROR**2)):
        correlations = at.information[end, others] / scales / np.sqrt(sizes[end])
        regression, slope = inverse @ correlations, abs(at.gradient[end]) / np.sqrt(sizes[end])
        unexplained = max(1 - correlations @ regression, _DEPENDENT)
        reach = quantile**2 / (slope + np.sqrt(slope**2 + unexplained * quantile**2))
        shift = np.zeros(at.x.size)
        shift[others] = regression / scales * reach / quantile
        allowance += np.outer(shift, shift)
    return allowance
