"""The simulated field of the soil benchmarks: 32 cells of loam, 4 probes, 15 minute steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.race import Samples
from edge_estimator.estimators.protocol import Estimator
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings

STEP, DAY = 900.0, 86400.0
_DEPTHS = (0.1, 0.3, 0.6, 1.0)
_RAIN, _DEMAND = 4 / 3600, 3 / DAY  # mm/s


def estimator(table: dict[str, Any] | None, learn: Mapping[str, Any] | None = None) -> Estimator:
    """Without a table it is the soil's default, which also learns parameters and biases."""
    probes = {f"probe{k}": {"quantity": "water_content", "depth": z} for k, z in enumerate(_DEPTHS)}
    site = {
        "model": {"kind": "soil", "texture": "loam", "cells": 32},
        "sensors": probes | {"rain": {"quantity": "rain"}},
    }
    return SiteSettings(
        **site, learn=learn, **({"estimator": table} if table else {})
    ).built_estimator


def record() -> Samples:
    """Two days with one shower of 12 mm, from a profile that is wetter further down."""
    model, rng = estimator({"kind": "ekf"}).model, np.random.default_rng(0)
    state, samples = model.prior(np.array([0.22, 0.25, 0.27, 0.28])).mean[None], []
    for k in range(192):
        step = Step(k * STEP, STEP, {"rain": _RAIN * (40 < k <= 52), "reference_et": _DEMAND})
        state = model.advance(state, step)
        samples.append((step, rng.normal(model.observe(state)[0], 0.005)))
    return samples
