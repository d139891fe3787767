"""The quantities that a dredger's sensors can report."""

import math
from functools import partial
from types import MappingProxyType

from edge_estimator.models.terms import Habits, Quantity, Role

_in_a_pipe = partial(Quantity, role=Role.HELD, separate=True, valid_for=60.0)
_standing = partial(Quantity, role=Role.HELD, separate=True)
# Nothing moves faster than a load through the bottom doors: some 50 m3 or 100 t a second.
# A ship may lie still for weeks, so no gauge is taken to be stuck.
_VOLUME = Habits(200.0, pace=50.0, patience=math.inf)
_LEVEL = Habits(0.3, pace=0.05, patience=math.inf)
_MASS = Habits(300e3, pace=100e3, patience=math.inf)

QUANTITIES = MappingProxyType(
    {
        "hopper_volume": Quantity("m3", noise=10.0, limits=(-1e3, 1e5), habits=_VOLUME),
        "hopper_level": Quantity("m", noise=0.01, limits=(-5.0, 40.0), habits=_LEVEL),
        "hopper_mass": Quantity("kg", noise=12e3, limits=(-2e6, 2e8), habits=_MASS),
        "displacement": Quantity("kg", noise=12e3, limits=(50e3, 3e8), habits=_MASS),
        "draught": Quantity("m", noise=0.005, limits=(0.2, 30.0), habits=_LEVEL),
        "inflow": _in_a_pipe("m3/s", noise=0.15, limits=(-5.0, 100.0)),
        "pipe_velocity": _in_a_pipe("m/s", noise=0.1, limits=(-5.0, 20.0)),
        "inflow_density": _in_a_pipe("kg/m3", noise=10.0, limits=(800.0, 3000.0)),
        "empty_ship": _standing("kg", limits=(50e3, 2e8)),
        "ballast": _standing("kg", limits=(-1e6, 5e7)),
        "water_density": _standing("kg/m3", limits=(950.0, 1300.0)),
        "doors": _standing("", limits=(0.0, 1.0), switch=True),
        "lean_valve": _standing("", limits=(0.0, 1.0), switch=True),
        "lean_time": _standing("s", limits=(0.0, 1e10)),
    }
)
WEIGHING = ("hopper_mass", "displacement", "draught")
IN_A_PIPE = ("inflow", "pipe_velocity", "inflow_density")
OF_THE_LEAN_VALVE = ("lean_valve", "lean_time")
