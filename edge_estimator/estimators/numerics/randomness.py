"""Random numbers whose whole state is a key of three 64-bit words, kept in a belief."""

from typing import Annotated, Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from edge_estimator.estimators.numerics.linalg import square_root
from edge_estimator.models.terms import Array

Seed = Annotated[StrictInt, Field(ge=0)]
Key = NDArray[np.uint64]


class _RawSeed(ISeedSequence):
    """Seeds a generator with a key as it is. A key is already random, so it needs no hashing."""

    def __init__(self, key: Key) -> None:
        self.key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> Key:
        return np.array(self.key, dtype=np.uint64)


def first_key(seed: int) -> Key:
    """Return the initial key for a seed."""
    return np.random.SeedSequence(seed).generate_state(3, np.uint64).astype(np.uint64)


def split(key: Key) -> tuple[np.random.Generator, Key]:
    """Return a generator for this step, and the key for the next step."""
    bits = np.random.SFC64(_RawSeed(key))  # type: ignore[arg-type]  # the stubs omit ISeedSequence
    return np.random.Generator(bits), bits.random_raw(3)


def antithetic_normals(rng: np.random.Generator, rows: int, count: int) -> Array:
    """Return antithetic standard normals ``[rows, count]``: half the draws, and a mean of zero."""
    half = rng.standard_normal((rows, (count + 1) // 2))
    return np.concatenate([half, -half[:, : count // 2]], axis=1)


def draw_gaussian(rng: np.random.Generator, covariance: Array, count: int) -> Array:
    """Draw ``[n, count]`` from N(0, covariance). The covariance may be singular."""
    return np.asarray(square_root(covariance).dot(antithetic_normals(rng, len(covariance), count)))
