"""Observability of a linear system: what its readings can reveal of its state."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from edge_estimator.analysis.trajectory import LinearSystem
from edge_estimator.models.terms import Array

_SAME = 1e-9
"""Eigenvalues closer than this count as equal."""
_DECAYED = 1e-3
"""A mode that shrinks to less than this in one stage is gone before any sensor could see it."""


def sensitivity(system: LinearSystem) -> Array:
    """Return the Jacobian ``[m, k, n]`` of the readings by the first state (Liu, equation 45)."""
    transitions = accumulate(system.F, lambda product, F: F @ product)  # from the first state
    rows = np.stack([H @ M for H, M in zip(system.H, transitions, strict=True)], axis=1)
    weighted: Array = rows * np.sqrt(system.counts.T)[:, :, None]
    return weighted


def singular_values(matrix: Array) -> Array:
    """Return one singular value per column, largest first. All other axes count as rows."""
    n = matrix.shape[-1]
    values = np.linalg.svd(matrix.reshape(-1, n), compute_uv=False) if n else np.zeros(0)
    return np.pad(values, (0, n - len(values)))


def orthogonal_ranking(matrix: Array) -> list[int]:
    """Rank the columns by their part orthogonal to those ranked before (Liu, Algorithm 2)."""
    from scipy.linalg import qr

    _, order = qr(matrix.reshape(-1, matrix.shape[-1]), mode="r", pivoting=True)
    return [int(column) for column in order]


def covariances(
    system: LinearSystem, sets: Sequence[Sequence[int]], variables: Sequence[Sequence[int]]
) -> Iterator[Array]:
    """Yield each stage's Kalman covariance ``[sets, n, n]``, for sensor sets of one size.

    Each set has its ``n`` unknown ``variables``. A covariance does not depend on what the sensors
    read, so it holds for sensors that are not there yet.
    """
    chosen, unknown = np.array(sets, dtype=int)[:, :, None], np.array(variables)[:, None, :]
    square = unknown.mT * len(system.scale) + unknown
    P, noise = system.prior.take(square), np.eye(chosen.shape[1])
    for whole, Q, rows, counts in zip(system.F, system.Q, system.H, system.counts, strict=True):
        F = whole.take(square)
        P = F @ P @ F.mT + Q.take(square)
        H = (rows * np.sqrt(counts)[:, None])[chosen, unknown]
        cross = H @ P
        P -= cross.mT @ np.linalg.solve(cross @ H.mT + noise, cross)
        P = (P + P.mT) / 2
        yield P


def maximum_multiplicity(F: Array) -> int:
    """Return the most independent modes that share an eigenvalue: the fewest sensors needed."""
    n, values = len(F), np.linalg.eigvals(F)
    repeated = (np.abs(values[:, None] - values) < _SAME).sum(axis=1) > 1
    shared = values[repeated & (np.abs(values) > _DECAYED)]
    ranks = (np.linalg.matrix_rank(F - value * np.eye(n), tol=_SAME) for value in set(shared))
    return max(1, n - int(min(ranks, default=n)))
