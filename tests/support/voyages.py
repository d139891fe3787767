"""Simulated trips of the example ship, run through a site."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.hopper.plant import Ship
from edge_estimator.studies.simulation.hopper.trips import PRIMING, TRIP, TripPlant
from tests.support.shared import ROOT
from tests.support.sites import START, settings

SHIP = tomllib.loads((ROOT / "config/hopper.toml").read_text())["sites"]["ship"]
PIPES = [name for name, sensor in SHIP["sensors"].items() if "pipe" in sensor]


def site(**table):
    return settings(**SHIP | table)


@cache
def truths(seed, end, step=5, overflow="free", perfect=True):
    return simulate(site(), seed, end, step, overflow, perfect)


def simulate(site, seed, end, step=5, overflow="free", perfect=False):
    plant = TripPlant(site, Ship(overflow))
    plant.perfect = perfect
    return list(plant.run(range(0, end, step), np.random.default_rng(seed)))


def dropouts(name, time):
    """Five minutes of each trip's overflow lack the pipes, the displacement or the level."""
    trip, moment = divmod(time, TRIP)
    return not (4000 <= moment < 4300 and name in [PIPES, ["displacement"], ["level"]][trip % 3])


@dataclass
class Voyage:
    truths: list
    outcomes: list
    readings: list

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

    def learnt(self, name, key="value"):
        return np.array([o.estimate["parameters"][name][key] for o in self.outcomes])

    def arithmetic(self, at):
        """The t lost since the trip began, as metered solids less the gain in a minute's mean."""
        gauges, first = (
            site().built_model.gauges,
            self.times.searchsorted(self.times[at] // TRIP * TRIP + PRIMING),
        )
        rows, area = self.readings[first : at + 1], np.pi * 0.55**2
        metered = [
            sum(
                area
                * row[f"{p}_velocity"]
                * (row[f"{p}_density"] - 1024)
                * (row[f"{p}_velocity"] > 0.5)
                for p in ("port", "starboard")
            )
            for row in rows
        ]
        step = self.times[1] - self.times[0]
        before, after = (
            np.mean(
                [
                    mass - 1024 * volume
                    for volume, mass in map(
                        gauges.contents, self.readings[end - round(60 / step) : end]
                    )
                ]
            )
            for end in (first, at + 1)
        )
        return (step * sum(metered) - after + before) * 2650 / 1626 / 1e3

    def covered(self, name):
        return abs(self.errors(name)) <= 1.96 * self.result(name, "sd")[self.live(name)]


def sail(truths, seed=0, heard=lambda name, time: True, **table):
    """The voyage that the readings give, with noise, for which ``heard`` holds."""
    ship, rng = Timeline("ship", site(**table)), np.random.default_rng([seed, 1])
    kept, outcomes, rows = [], [], []
    for truth in truths:
        time, sources = START + round(truth.time * SECOND), ship.settings.sources
        readings = [
            Reading(name, time, rng.normal(truth.readings[name], source.sensor.noise))
            for name, source in sources.items()
            if heard(name, truth.time)
        ]
        if readings:
            kept.append(truth)
            rows.append({reading.sensor: reading.value for reading in readings})
            outcomes += ship.add(readings)
    assert {outcome.estimate["status"] for outcome in outcomes} <= {"ok", "degraded"}
    return Voyage(kept, outcomes, rows)


def altered(truths, change):
    """With what ``change`` gives for each truth added to its readings."""
    return [
        replace(t, readings={n: v + change(t).get(n, 0.0) for n, v in t.readings.items()})
        for t in truths
    ]
