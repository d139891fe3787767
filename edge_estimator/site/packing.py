"""Packs the states that are kept only for going back, which then take two fifths of the memory."""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray

from edge_estimator.models.terms import Array
from edge_estimator.site.output.messages import plain
from edge_estimator.site.state import SiteState


class PackedState(NamedTuple):
    """A state without its notes, its values and its belief's symmetric matrices, and those."""

    rest: SiteState
    documents: bytes
    triangles: Mapping[str, Array]

    def unpack(self) -> SiteState:
        """Return the state to the last bit. As from a checkpoint, its notes' tuples are lists."""
        notes, values = msgpack.decode(self.documents)
        belief = dict(self.rest.belief or {})
        for key, triangle in self.triangles.items():
            size = math.isqrt(2 * len(triangle))
            belief[key] = matrix = np.empty((size, size), triangle.dtype)
            matrix[_lower(size)] = matrix.T[_lower(size)] = triangle
        return self.rest._replace(belief=belief, model_state=notes, values=values)


def packed(state: SiteState) -> SiteState | PackedState:
    """Return a state in less memory, or as it is if its model's notes are not plain data."""
    if state.belief is None:
        return state
    try:
        documents = msgpack.encode((state.model_state, state.values), enc_hook=plain)
    except (TypeError, ValueError, OverflowError):
        return state  # the next checkpoint reports it
    triangles = {
        key: array[_lower(len(array))]
        for key, array in state.belief.items()
        if array.ndim == 2 and np.array_equal(array, array.T)
    }
    belief = {key: array for key, array in state.belief.items() if key not in triangles}
    return PackedState(
        state._replace(belief=belief, model_state={}, values={}), documents, triangles
    )


@cache
def _lower(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)
