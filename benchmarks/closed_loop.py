"""Irrigates simulated maize by the advice, beside perfect knowledge, a timer and a probe threshold.

    python -m benchmarks.closed_loop

The true field has two layers drawn around Rosetta's class means, probes with gains of 0.8 to 1.2,
and up to 40% of its available water gone at sowing. Its field capacity is what is left three days
after a soaking. Perfect knowledge refills at nine tenths of the true allowed depletion, and a day
of stress is one with more than that depletion gone. docs/results/field-soil.md has the results.
"""

from concurrent.futures import ProcessPoolExecutor
from datetime import date
from itertools import product

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.soil.advice.root_zone import CAPACITIES
from edge_estimator.models.terms import DAY, HOUR
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.season import (
    ALLOWED,
    DEPTHS,
    LARGEST,
    RATE,
    ROOTS,
    SOILS,
    MaizeField,
    perfect,
    timer,
)
from tests.support.sites import settings

PLANTED, SEEDS = date(2026, 5, 1), 5


def advice(field, **given):
    """Gives the advised dose whenever ``irrigate_now`` is up."""
    system = {"rate": f"{RATE} mm/h", "largest_dose": f"{LARGEST} mm"}
    crop = {"crop": "maize", "planted": PLANTED, "root_depth": ROOTS, "irrigation": system}
    crop |= given
    sensors = {name: {"quantity": name} for name in ("rain", "irrigation", "reference_et")}
    sensors |= {name: {"quantity": "water_content", "depth": z} for name, z in DEPTHS.items()}
    config = settings(model={"kind": "soil", "texture": field.texture, **crop}, sensors=sensors)
    site = Timeline("field", config)

    def dose(readings):
        time = round(field.time * SECOND)
        estimate = site.add(Reading(n, time, float(v)) for n, v in readings.items())[-1].estimate
        return (
            estimate["conditions"]["irrigate_now"] * estimate["values"]["irrigation_dose"]["value"]
        )

    return dose


def informed(field):
    """Follows the advice, given the field capacity and wilting point as the probes read them."""
    full, wilted = (float(field.probes(state).mean()) for state in (field.full, field.wilted))
    return advice(field, field_capacity=full, wilting_point=max(wilted, 0.0))


def threshold(field):
    """Gives 20 mm at dawn if the probes' mean is below the textbook refill point of the texture."""
    full, wilted = CAPACITIES[field.texture]
    line = full - ALLOWED * (full - wilted)
    return lambda read: (
        20.0 * (field.time % DAY == 6 * HOUR and read["upper"] + read["lower"] < 2 * line)
    )


POLICIES = perfect, advice, informed, timer, threshold


def season(policy, texture, seed):
    """Return the mm applied, and the days for which more than the allowed depletion was gone."""
    field = MaizeField(texture, seed, PLANTED)
    field.follow(policy(field))
    return field.applied, field.days_of_stress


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
