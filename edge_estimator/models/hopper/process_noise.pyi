from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Scatter
from edge_estimator.models.hopper.sensors.pipes import Inflow
from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.terms import Array

FIRST_VOLUME_SD: float

class ProcessNoise:
    def __init__(self, options: HopperOptions, calm: Scatter, typical: Inflow) -> None: ...
    def __call__(self, state: Array, dt: float, mode: StepMode) -> Array: ...
