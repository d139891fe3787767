"""The second-order terms that a tangent leaves out.

For x with covariance L L', and q_i half the second derivative of f along column i of L,

    E f(x) = f(E x) + sum q_i            cov f(x) = F L L' F' + 2 sum q_i q_i'

A filter that leaves out the first term errs the same way at each step, and learns that error.
"""

import math
from collections.abc import Callable

import numpy as np

from edge_estimator.estimators.numerics.linalg import finite
from edge_estimator.models.terms import Array

_REACH = math.sqrt(3)
"""The standard deviations over which differences are taken. This fits a Gaussian's kurtosis."""


def curvature(function: Callable[[Array], Array], point: Array, root: Array) -> tuple[Array, Array]:
    """Return what a batched function's curvature adds to its mean ``[k]`` and its covariance.

    ``root`` ``[n, c]`` has the columns of L to account for. Raises StepError.
    """
    steps = _REACH * root.T
    values = finite(
        np.ascontiguousarray(function(np.vstack([point, point + steps, point - steps])))
    )
    above, below = np.split(values[1:] - values[0], 2)
    q = (above + below) / (2 * _REACH**2)
    return q.sum(axis=0), 2 * q.T.dot(q)


def explained_root(covariance: Array, by: np.ndarray) -> Array:
    """Return a root ``[n, c]`` of the part of a covariance that some of its variables explain."""
    by = by[covariance[by, by] > 0]
    sd = np.sqrt(covariance[by, by])
    sizes, axes = np.linalg.eigh(finite(covariance[by][:, by] / sd / sd[:, None]))
    kept = sizes > 1e-12
    root: Array = (covariance[:, by] / sd).dot(axes[:, kept] / np.sqrt(sizes[kept]))
    return root
