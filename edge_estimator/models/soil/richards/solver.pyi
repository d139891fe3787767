from edge_estimator.models.terms import Array

BALANCE: tuple[str, ...]

class Solver:
    def __init__(
        self,
        thickness: Array,
        *,
        as_head: bool,
        closed: bool = False,
        water_table: float | None = None,
    ) -> None: ...
    def advance(
        self, states: Array, materials: Array, forcing: Array, dt: float
    ) -> tuple[Array, Array]: ...
    def linearize(
        self, state: Array, materials: Array, forcing: Array, dt: float
    ) -> tuple[Array, Array, list[float]]: ...
    def diagnostics(
        self, states: Array, materials: Array, forcing: Array
    ) -> tuple[Array, Array]: ...
