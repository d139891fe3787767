from collections.abc import Collection

from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.terms import Array

VOLUME: int
RATE: int
ABOARD: int
DENSITY: int
LOST: int
PRODUCTION: int
PUMPED: int
SIZE: int

def move(
    states: Array, dt: float, mode: StepMode, waters: Array | float, grains: Array | float
) -> Array: ...
def jacobian(
    moved: Array, dt: float, mode: StepMode, water: float, grain: float, learnt: Collection[str]
) -> Array: ...
