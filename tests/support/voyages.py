"""Simulated trips of the example ship, run through a site."""

import tomllib
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.hopper.plant import Ship
from edge_estimator.studies.simulation.hopper.trips import TRIP, TripPlant
from tests.support.shared import ROOT
from tests.support.sites import START, settings

SHIP = tomllib.loads((ROOT / "config/hopper.toml").read_text())["sites"]["ship"]
PIPES = [name for name, sensor in SHIP["sensors"].items() if "pipe" in sensor]


@cache
def truths(seed, end, step=5, overflow="free"):
    plant = TripPlant(settings(**SHIP), Ship(overflow))
    return list(plant.run(range(0, end, step), np.random.default_rng(seed)))


def dropouts(name, time):
    """Five minutes of each trip's overflow lack the pipes, the displacement or the level."""
    trip, moment = divmod(time, TRIP)
    return not (4000 <= moment < 4300 and name in [PIPES, ["displacement"], ["level"]][trip % 3])


@dataclass
class Voyage:
    truths: list
    outcomes: list

    @property
    def times(self):
        return np.array([truth.time for truth in self.truths])

    def true(self, name):
        return np.array([truth.values[name] for truth in self.truths])

    def result(self, name, key="value"):
        return np.array([o.estimate["values"][name].get(key, True) for o in self.outcomes])

    def condition(self, name):
        return np.array([o.estimate["conditions"][name] for o in self.outcomes])

    def phases(self):
        return [phase for phase, _ in groupby(self.condition("phase").tolist())]

    def events(self, kind):
        """Each with the index of its sample."""
        outcomes = enumerate(self.outcomes)
        return [(at, event) for at, o in outcomes for event in o.events if event["kind"] == kind]

    def live(self, name):
        """The samples with anything to get wrong: an exact zero would flatter the figures."""
        return self.true("overflow_rate" if name.startswith(("overflow", "loss_r")) else name) > 1

    def errors(self, name):
        return (self.result(name) - self.true(name))[self.live(name)]

    def covered(self, name):
        return abs(self.errors(name)) <= 1.96 * self.result(name, "sd")[self.live(name)]


def sail(truths, seed=0, heard=lambda name, time: True, **table):
    """The voyage that the readings give, with noise, for which ``heard`` holds."""
    site, rng = Timeline("ship", settings(**SHIP | table)), np.random.default_rng([seed, 1])
    kept, outcomes = [], []
    for truth in truths:
        time, sources = START + round(truth.time * SECOND), site.settings.sources
        readings = [
            Reading(name, time, rng.normal(truth.readings[name], source.sensor.noise))
            for name, source in sources.items()
            if heard(name, truth.time)
        ]
        if readings:
            kept.append(truth)
            outcomes += site.add(readings)
    assert {outcome.estimate["status"] for outcome in outcomes} <= {"ok", "degraded"}
    return Voyage(kept, outcomes)
