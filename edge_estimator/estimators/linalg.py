"""Square roots of, and solves with, covariances that may be singular or slightly indefinite.

Every tolerance is relative to each variable's own variance, so no result depends on the units.
Only NumPy is used: importing ``scipy.linalg`` would cost a gateway more than these calls do.
"""

import numpy as np

from edge_estimator.models.protocol import StepError
from edge_estimator.models.terms import Array

_ROUNDING = 1e-14
"""The share of a variance that rounding may have taken from it."""
_SMALLEST = 1e-300
"""Stands in for a variance of zero, which Cholesky's method cannot divide by."""


def finite(values: Array) -> Array:
    """The same array, or StepError if it holds NaN or infinity."""
    if np.count_nonzero(np.isfinite(values)) < values.size:  # half the time of .all()
        raise StepError("the estimate is no longer finite")
    return values


def square_root(covariance: Array) -> Array:
    """A matrix L ``[n, n]`` with L L' = P, after repairing P if it is indefinite."""
    try:
        return np.linalg.cholesky(_padded(covariance)).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return _repaired_root(covariance)


def definite(covariance: Array) -> Array:
    """The same array if it is positive semidefinite to rounding, else a repaired one."""
    try:
        np.linalg.cholesky(_padded(covariance))
    except np.linalg.LinAlgError:
        root = _repaired_root(covariance)
        return root @ root.T
    return covariance


def solve(covariance: Array, right: Array) -> Array:
    """S^-1 B for a positive definite S ``[m, m]`` and B ``[m, k]``."""
    if len(covariance) == 1:
        return right / covariance
    # Without this scaling the pivots would be chosen by the size of each sensor's unit. The
    # padding is for twin sensors under a prior so wide that their own noise rounds off.
    sd = np.sqrt(covariance.diagonal())[:, None]
    try:
        return np.linalg.solve(_padded(covariance) / sd, right / sd).astype(float, copy=False)
    except np.linalg.LinAlgError as error:
        raise StepError("the covariance of the readings is singular") from error


def _padded(covariance: Array) -> Array:
    padded = covariance.copy()
    padded.ravel()[:: len(padded) + 1] = covariance.diagonal() * (1 + _ROUNDING) + _SMALLEST
    return padded


def _repaired_root(covariance: Array) -> Array:
    """Reflect the negative eigenvalues of the correlation matrix.

    Setting them to zero would claim certainty in just the directions that have gone wrong.
    """
    sd = np.sqrt(np.abs(finite(covariance).diagonal()))
    inverse = np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)
    correlation = np.clip(covariance * inverse * inverse[:, None], -1.0, 1.0)
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    root: Array = sd[:, None] * vectors * np.sqrt(np.abs(values))
    return root
