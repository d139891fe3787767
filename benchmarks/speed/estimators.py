"""What a step of each estimator costs, with default options and the model included."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import field
from benchmarks.race import microseconds, ours, race
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.soil import Soil
from edge_estimator.studies.papers.lendek import setup as lendek

_SAMPLES = 64
_TABLES = {kind: {"kind": kind} for kind in ESTIMATORS if kind != "kf"}


def measure() -> Iterator[dict[str, Any]]:
    load, wet_day, runners = lendek.simulate(0), field.record()[:_SAMPLES], {}
    for kind, table in _TABLES.items():
        hopper = lendek.site(table).built_estimator
        readings = np.column_stack([load.readings[s.name] for s in hopper.model.measuring])
        runners[kind, "hopper_us"] = ours(
            hopper, list(zip(load.steps, readings, strict=True))[-_SAMPLES:]
        )
        if kind != "cascade":
            table = table | ({"particles": 200} if kind == "pf" else {})
            runners[kind, "soil_us"] = ours(field.estimator(table), wet_day)
            learning = field.estimator(table, Soil.recommended_learning)
            runners[kind, "soil_learning_us"] = ours(learning, wet_day)
    seconds = dict(zip(runners, race(list(runners.values()), rounds=9)[0], strict=True))
    for kind in _TABLES:
        costs = {case: microseconds(row) for (own, case), row in seconds.items() if own == kind}
        yield {"name": f"cost-{kind}", **costs}
