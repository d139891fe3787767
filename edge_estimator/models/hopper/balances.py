"""One step of the hopper's balances of volume and solids, for each member of a batch."""

import numpy as np

from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.terms import Array


def move(
    states: Array, dt: float, mode: StepMode, water: Array | float, grain: Array | float
) -> Array:
    """Return the states ``[batch, 7]`` after ``dt`` seconds. The densities may be ``[batch]``.

    V+ = V + dt (Q_in - Q_out), and a flow Q of density rho carries
    Q (rho - water) grain / (grain - water) kg of solids a second.
    """
    moved = np.array(states.T, float, order="C")
    volume, rate, aboard, density, lost, production, pumped = moved  # views, changed in place
    scale = grain / (grain - water)
    if mode.held_density is not None:
        density[:] = mode.held_density
    if mode.closed:
        rate[:] = production[:] = 0.0
    elif mode.inflow is not None:
        volume += dt * (mode.inflow - rate)
        if mode.inflow_density is not None:
            production[:] = scale * mode.inflow * (mode.inflow_density - water)
    if mode.first_volume is not None:
        volume[:] = mode.first_volume
    if mode.restart:
        lost[:] = pumped[:] = 0.0
    came, went = dt * production, dt * scale * rate * (density - water)
    aboard += came
    aboard -= went
    lost += went
    pumped += came
    return moved.T
