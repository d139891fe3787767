from edge_estimator.models.hopper.regime import Regime
from edge_estimator.models.terms import Array

def move(
    states: Array,
    dt: float,
    regime: Regime,
    water_density: Array | float,
    grain_density: Array | float,
) -> Array: ...
