"""Irrigates simulated maize by the advice, beside perfect knowledge, a timer and a probe threshold.

    python -m benchmarks.closed_loop

docs/results/irrigation.md has the method.
"""

from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, date, datetime
from itertools import product

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.soil import Soil
from edge_estimator.models.soil.advice.root_zone import CAPACITIES
from edge_estimator.models.soil.options import Hydraulics, SoilOptions
from edge_estimator.models.soil.weather.fao56 import makkink
from edge_estimator.models.terms import DAY, HOUR, Sensor, Step
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.soil import SummerWeather
from tests.support.sites import settings

SOILS = {
    "sand": (643, 0.375, 0.053, 3.52, 3.18),
    "loamy sand": (105, 0.390, 0.049, 3.47, 1.75),
    "sandy loam": (38, 0.387, 0.039, 2.67, 1.45),
    "loam": (12, 0.399, 0.061, 1.11, 1.47),
    "clay loam": (8.2, 0.442, 0.079, 1.58, 1.42),
    "clay": (14.8, 0.459, 0.098, 1.50, 1.25),
}
"""Rosetta's class means (Schaap, Leij and van Genuchten, 2001), with the conductivity in cm/day."""
PLANTED, DAYS, SEEDS = date(2026, 5, 1), 150, 5
START = datetime(2026, 5, 1, tzinfo=UTC).timestamp()
ROOTS, ALLOWED, DEPTHS = 0.8, 0.55, {"upper": 0.2, "lower": 0.55}
RATE, LARGEST = 5.0, 30.0  # mm/h, mm


class Field:
    """The truth: two layers unknown to the site, another crop curve, and probes that err."""

    def __init__(self, texture, seed):
        self.rng = rng = np.random.default_rng([seed, list(SOILS).index(texture)])
        layers = [self._layer(texture) | {"down_to": 0.35}, self._layer(texture)]
        crop = {
            "stage_days": tuple(np.array([30, 40, 50, 40]) * rng.uniform(0.85, 1.15, 4)),
            "basal_coefficients": (0.15, 1.15 * rng.uniform(0.88, 1.12), 0.3),
        }
        options = SoilOptions(
            layers=layers,
            cells=40,
            depth=2.0,
            crop="maize",
            planted=PLANTED,
            root_depth=ROOTS,
            **crop,
        )
        probes = [Sensor(name, "water_content", 0.003, depth) for name, depth in DEPTHS.items()]
        self.soil, self.weather = (
            Soil(options, probes),
            SummerWeather(START, START + DAYS * DAY, 0, rng),
        )
        self.gain, self.offset = rng.uniform(0.8, 1.2, 2), rng.uniform(-0.02, 0.05, 2)
        # Field capacity is what is left three days after a soaking.
        soaked = self.soil.from_heads(np.full(40, -0.05))[None]
        drained = self.soil.advance(soaked, Step(0.0, 3 * DAY, {"reference_et": 0.0}))
        wilted = self.soil.from_heads(np.full(40, -150.0))[None]
        self._full, self._available = drained[0], (drained - wilted)[0]
        self.state = drained - rng.uniform(0, 0.4) * self._available
        self.time, self.ends = START, (drained, wilted)

    def _layer(self, texture):
        conductivity, theta_s, theta_r, alpha, n = SOILS[texture]
        by = np.exp(self.rng.normal(0, (0.5, 0.2, 0.1)))
        values = (
            by[0] * conductivity / 100 / DAY,
            theta_s,
            theta_r,
            by[1] * alpha,
            1 + by[2] * (n - 1),
        )
        return dict(zip(Hydraulics._fields, map(float, values), strict=True))

    def hour(self, irrigation):
        """Live through an hour with so many mm of irrigation, and return what the sensors read."""
        air, self.time = self.weather.at(self.time + HOUR / 2), self.time + HOUR
        amounts = {
            "rain": 0.3 * (self.weather.rain(self.time) - self.weather.rain(self.time - HOUR)),
            "reference_et": 1300 * HOUR * makkink(air["solar_radiation"], air["air_temperature"]),
            "irrigation": irrigation,
        }
        step = Step(self.time, HOUR, {name: mm / HOUR for name, mm in amounts.items()})
        self.state = self.soil.advance(self.state, step)
        read = self.probes(self.state)
        return amounts | dict(zip(DEPTHS, read + self.rng.normal(0, 0.003, 2), strict=True))

    def probes(self, state):
        """Return what the probes read of a state, without their noise."""
        return self.gain * self.soil.observe(state)[0] + self.offset

    def depletion(self):
        """Return the mm that are missing within the roots' reach, and the mm that may be."""
        reached = 1000 * self.soil.grid.above(ROOTS * self.soil.options.growth(self.time).roots)
        return reached @ (self._full - self.state[0]), ALLOWED * reached @ self._available


def perfect(field, texture):
    """Refills the root zone when nine tenths of what may go are gone."""

    def dose(readings):
        missing, allowed = field.depletion()
        return min(missing, LARGEST) if missing >= 0.9 * allowed else 0.0

    return dose


def advice(field, texture, **given):
    """Gives the advised dose whenever ``irrigate_now`` is up."""
    system = {"rate": f"{RATE} mm/h", "largest_dose": f"{LARGEST} mm"}
    crop = {"crop": "maize", "planted": PLANTED, "root_depth": ROOTS, "irrigation": system}
    crop |= given
    sensors = {name: {"quantity": name} for name in ("rain", "irrigation", "reference_et")}
    sensors |= {name: {"quantity": "water_content", "depth": z} for name, z in DEPTHS.items()}
    config = settings(model={"kind": "soil", "texture": texture, **crop}, sensors=sensors)
    site = Timeline("field", config)

    def dose(readings):
        time = round(field.time * SECOND)
        estimate = site.add(Reading(n, time, float(v)) for n, v in readings.items())[-1].estimate
        return (
            estimate["conditions"]["irrigate_now"] * estimate["values"]["irrigation_dose"]["value"]
        )

    return dose


def informed(field, texture):
    """Follows the advice, given the field capacity and wilting point as the probes read them."""
    full, wilted = (float(field.probes(state).mean()) for state in field.ends)
    return advice(field, texture, field_capacity=full, wilting_point=max(wilted, 0.0))


def timer(field, texture):
    """Gives 12 mm every third day, which is what the grown crop lacks in an average summer."""
    return lambda readings: 12.0 * ((field.time - START) % (3 * DAY) == 0)


def threshold(field, texture):
    """Gives 20 mm at dawn if the probes' mean is below the textbook refill point of the texture."""
    full, wilted = CAPACITIES[texture]
    line = full - ALLOWED * (full - wilted)
    return lambda read: (
        20.0 * (field.time % DAY == 6 * HOUR and read["upper"] + read["lower"] < 2 * line)
    )


POLICIES = perfect, advice, informed, timer, threshold


def season(policy, texture, seed):
    """Return the mm applied, and the days for which more than the allowed depletion was gone."""
    field, owed, applied, stressed = Field(texture, seed), 0.0, 0.0, 0
    dose = policy(field, texture)
    for _ in range(24 * DAYS):
        given = min(owed, RATE)
        wanted = dose(field.hour(given))
        owed, applied = owed - given if given else wanted, applied + given
        missing, allowed = field.depletion()
        stressed += missing > allowed
    return applied, stressed / 24


def main():
    runs = list(product(POLICIES, SOILS, range(SEEDS)))
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(season, *zip(*runs, strict=True))))
    means = found.reshape(len(POLICIES), len(SOILS), SEEDS, 2).mean(axis=2)
    print("| Soil | Perfect knowledge | Advice | Advice, capacities given | Timer | Threshold |")
    print("|---" * 6 + "|")
    for texture, ((least, days), *others) in zip(SOILS, means.swapaxes(0, 1), strict=True):
        cells = " | ".join(f"{mm / least - 1:+.0%}, {days:.1f} d" for mm, days in others)
        print(f"| {texture.capitalize()} | {least:.0f} mm, {days:.1f} d | {cells} |")


if __name__ == "__main__":
    main()
