"""The voyage of the checkpoints in inputs/mid-load-*.checkpoint.

The release 1d5b22e wrote each of them, after its site had taken the readings before ``SAVED``.
"""

import tomllib

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.trips import TripPlant

START, SAVED, STEP = 1_778_738_400, 4200, 15
ESTIMATORS = {"ekf": "ekf", "mhe": {"kind": "mhe", "window": 2}}
SHIP = """
model = { kind = "hopper", sailing_time = "37 min" }
sensors.volume = { quantity = "hopper_volume" }
sensors.mass = { quantity = "hopper_mass" }
sensors.flow = { quantity = "inflow" }
sensors.density = { quantity = "inflow_density" }
"""


def site(estimator):
    return SiteSettings(**tomllib.loads(SHIP), estimator=ESTIMATORS[estimator])


def voyage(end):
    """Yield the readings of a simulated ship with perfect instruments, and the truth."""
    plant = TripPlant(site("ekf"))
    plant.perfect = True
    for truth in plant.run(range(0, end, STEP), np.random.default_rng(0)):
        time = (START + truth.time) * SECOND
        yield [Reading(name, time, value) for name, value in truth.readings.items()], truth
