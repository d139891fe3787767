"""The soil's EKF and UKF beside filterpy's, and its default estimator beside the plain EKF."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import field
from benchmarks.race import Samples, agreement, comparison, microseconds, ours, peer, race
from edge_estimator.estimators.protocol import Estimator
from edge_estimator.models.protocol import sensor_variances

_ROUNDING, _SUBSTEP = 1e-8, 0.002
"""The m3/m3 by which a peer may differ. A batch shares its sub-steps, and so has other errors."""


def measure() -> Iterator[dict[str, Any]]:
    samples = field.record()
    yield _beside_filterpy("soil-ekf", "ekf", samples, rounds=41)
    yield _default(samples)
    yield _beside_filterpy("soil-ukf", "ukf", samples, rounds=5)
    yield _beside_filterpy("soil-ukf-batched", "ukf", samples, rounds=9, batched=True)


def _beside_filterpy(
    name: str, kind: str, samples: Samples, rounds: int, batched: bool = False
) -> dict[str, Any]:
    estimator = field.estimator({"kind": kind})
    problem = problem_of(estimator, samples) | {"batched": batched}
    with peer("filterpy", f"soil_{kind}", problem) as other:
        seconds, means = race([ours(estimator, samples), other], rounds)
    difference = agreement(name, means[0] - means[1], _SUBSTEP if batched else _ROUNDING)
    return comparison(name, *seconds, largest_difference=difference)


def _default(samples: Samples) -> dict[str, Any]:
    runners = [ours(field.estimator(table), samples) for table in ({"kind": "ekf"}, None)]
    (plain, default), _ = race(runners, rounds=41)
    return {
        "name": "soil-default",
        "times_ekf": round(float(np.median(default / plain)), 2),
        "default_us": microseconds(default),
        "ekf_us": microseconds(plain),
    }


def problem_of(estimator: Estimator, samples: Samples) -> dict[str, Any]:
    """The peer is given each step's process noise, which we work out on the clock."""
    model, (steps, readings) = estimator.model, zip(*samples, strict=True)
    options, prior = model.options, model.prior(readings[0])
    means = ours(estimator, samples)().means
    demand = options.crop_coefficient * steps[0].inputs["reference_et"] / 1000
    roots_below = np.maximum(1 - model.grid.faces / options.roots, 0) ** 2
    return {
        "hydraulics": options.hydraulics(),
        "air_entry": options.air_entry,
        "thickness": model.grid.thickness,
        "uptake": -demand * options.crop_cover * np.diff(roots_below),
        "supply": [s.inputs["rain"] / 1000 - demand * (1 - options.crop_cover) for s in steps],
        "dt": field.STEP,
        "mean": prior.mean,
        "covariance": prior.covariance,
        "H": model.linearize_observe(prior.mean)[1],
        "R": np.diag(sensor_variances(model)),
        "Q": list(map(model.process_noise, means, steps[1:])),
        "readings": readings,
    }
