from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.terms import Array

def move(
    states: Array,
    dt: float,
    regime: StepMode,
    water_density: Array | float,
    grain_density: Array | float,
) -> Array: ...
