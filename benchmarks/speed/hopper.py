"""The cascade on one load of Lendek et al.'s experiment, beside filterpy and ``particles``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.race import agreement, comparison, ours, peer, race
from edge_estimator.estimators.batch import run_filter
from edge_estimator.models.hopper.balances import DENSITY, RATE
from edge_estimator.studies.papers.lendek import setup as lendek

_GAUGES = ("hopper_volume", "hopper_mass")
_SKIPPED = 12
"""Samples that narrow the first guess, from which a plain particle filter could not start."""


def measure() -> Iterator[dict[str, Any]]:
    name, load, settings = "hopper-cascade", lendek.simulate(0), lendek.site({"kind": "cascade"})
    estimator, noise = (
        settings.built_estimator,
        {k: s.sensor.noise for k, s in settings.sources.items()},
    )
    model, options = estimator.model, estimator.model.options
    readings = np.column_stack([load.readings[sensor.name] for sensor in model.measuring])
    samples = list(zip(load.steps, readings, strict=True))
    *_, last = run_filter(estimator, samples[:_SKIPPED])
    prior = estimator.moments(estimator.predict(last.belief, samples[_SKIPPED][0]))
    samples = samples[_SKIPPED:]
    problem = {
        "particles": 1000,
        "dt": lendek.PERIOD,
        "water": options.water_density,
        "grain": options.grain_density,
        "rate_drift": options.overflow_rate_drift,
        "density_drift": options.overflow_density_drift,
        "spray": 1e-3 * model.gauges.calm.solids * (lendek.PERIOD / 60) ** 0.5,
        "volume_noise": noise["hopper_volume"],
        "mass_noise": noise["hopper_mass"],
        "flow_noise": noise["inflow"],
        "density_noise": noise["inflow_density"],
        "mean": prior.mean,
        "covariance": prior.covariance,
        "inputs": [[s.inputs["inflow"], s.inputs["inflow_density"]] for s, _ in samples],
        "readings": np.column_stack([load.readings[key][_SKIPPED:] for key in _GAUGES]),
    }
    with peer("particles", "hopper_cascade", problem) as other:
        seconds, means = race([ours(estimator, samples, prior), other], rounds=11)
    rates, densities = np.array(means)[..., RATE], np.array(means)[..., DENSITY]
    misses = (densities - load.truth.density[_SKIPPED:])[:, load.truth.rate[_SKIPPED:] > 1]
    errors = np.sqrt(np.mean(misses**2, axis=1))  # while there is an overflow
    agreement(name, errors[0] / errors[1] - 1, 0.1)  # the particles differ, so only this can agree
    yield comparison(
        name,
        *seconds,
        largest_rate_difference=agreement(name, rates[0] - rates[1], 1e-6),
        density_rmse=errors.round(2).tolist(),
    )
