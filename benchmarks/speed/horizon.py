"""The moving horizon estimator on Bo's column, beside do-mpc's.

The peer has a warm start, a tolerance of 1e-4 and one collocation point an hour. The truth comes
from our own solver, which favours our RMSE.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.race import agreement, comparison, ours, peer, race
from edge_estimator.models.terms import Array
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.bo import setup as bo
from edge_estimator.studies.papers.bo.trials import Setup


def measure() -> Iterator[dict[str, Any]]:
    record = bo.simulate(days=5)
    yield _beside_do_mpc("soil-mhe", Setup(tuning="ours", window=8), record)
    yield _beside_do_mpc("soil-mhe-paper", Setup(tuning="paper", window=8), record)


def _beside_do_mpc(name: str, setup: Setup, record: bo.Record) -> dict[str, Any]:
    settings = SiteSettings(**setup.site_table())
    estimator = settings.built_estimator
    prior = estimator.model.prior(record.readings[0])
    problem = {
        "cells": bo.CELLS,
        "thickness": bo.DEPTH / bo.CELLS,
        "theta_r": setup.theta_r,
        "theta_s_unit": settings.built_model.parameters["theta_s"].sd,
        "window": setup.window,
        "filtered": estimator.options.arrival == "filtered",
        "dt": bo.HOUR,
        "supply": [step.inputs["irrigation"] / 1000 for step in record.steps],
        "read_cells": np.array(bo.sensor_cells()) - 1,
        "noise": setup.noise,
        "readings": record.readings,
        "mean": prior.mean,
        "covariance": prior.covariance,
        "process_sd": estimator.model.process_noise(prior.mean, record.steps[1])[0, 0] ** 0.5,
        "lower": estimator.bounds.lower,
        "upper": estimator.bounds.upper,
    }
    with peer("do-mpc", "soil_mhe", problem) as other:
        seconds, means = race([ours(estimator, record.samples), other], rounds=5)
    heads = 1000 * np.array(means)[..., : bo.CELLS]
    return comparison(
        name,
        *seconds,
        rms_difference_mm=agreement(name, _rms(heads[0] - heads[1]), 1000 * bo.SENSOR_NOISE),
        rmse_mm=_rms(heads - 1000 * record.heads).round(1).tolist(),
    )


def _rms(differences: Array) -> Array:
    return np.sqrt(np.mean(differences**2, axis=(-2, -1)))
