from edge_estimator.models.terms import Array

class Spread:
    def __init__(self, correlation: Array, reach: Array, saturated: Array) -> None: ...
    def __call__(
        self, state: Array, even: float, rain: float, wet: float, jump: Array
    ) -> Array: ...
