import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.terms import Array

class ObservationOperator:
    def __init__(
        self, weights: Array, offsets: Array, reads_head: NDArray[np.bool_], *, as_head: bool
    ) -> None: ...
    def read(self, states: Array, materials: Array) -> Array: ...
    def linearize(self, state: Array, materials: Array, extra: int) -> tuple[Array, Array]: ...
