from collections.abc import Iterable

from edge_estimator.models.terms import Array

class MaterialBuilder:
    def __init__(
        self,
        cells: Array,
        faces: Array,
        log_depths: Array,
        limits: Array,
        *,
        least_span: float,
        air_entry: float,
        tapered: bool,
    ) -> None: ...
    def materials(self, table: Array) -> Array: ...
    def forcing(
        self,
        table: Array,
        rain: float,
        irrigation: float,
        demand: float,
        canopy: float = ...,
        roots: float = ...,
        effort: float = ...,
    ) -> Array: ...

def filled(configured: Array, limits: Array, columns: list[int], values: list[Array]) -> Array: ...
def perturbed(
    configured: Array, limits: Array, columns: list[int], values: Iterable[Array]
) -> tuple[Array, Array]: ...
