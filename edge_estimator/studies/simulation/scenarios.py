"""The demo's simulated field and dredger, and the sites that estimate them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.liu.setup import LiuPlant, site_table
from edge_estimator.studies.simulation.hopper.plant import HopperPlant
from edge_estimator.studies.simulation.instruments import Record, measure
from edge_estimator.studies.simulation.plant import Plant

_SCENARIO = 1
_FIELD_INTERVAL, _DREDGER_INTERVAL = 1800.0, 10.0


@dataclass(frozen=True)
class Act:
    """Instruments that publish on one topic, and the sites that listen."""

    title: str
    sites: Mapping[str, dict[str, Any]]
    """Each site's table in the configuration."""
    records: Sequence[Record]
    results: Mapping[str, int]
    """The values to show, each with its number of decimals."""

    @property
    def settings(self) -> SiteSettings:
        """Of the first site; the others have the same sensors."""
        return SiteSettings(**next(iter(self.sites.values())))


def field(end: float, rng: np.random.Generator) -> Act:
    """Liu's column, which gains water that the model knows nothing of, under two filters."""
    sites = {kind: site_table(_SCENARIO, kind) for kind in ("ekf", "ekf-rem")}
    for table in sites.values():
        for sensor in table["sensors"].values():
            sensor["topic"] = "demo/field"
    site = SiteSettings(**sites["ekf"])
    records = _record(site, LiuPlant(site, _SCENARIO), _FIELD_INTERVAL, end, rng)
    title = "A loam column with two probes gains water that the model does not know of"
    return Act(title, sites, records, {"root_zone_storage": 2})


def dredger(end: float, rng: np.random.Generator) -> Act:
    """One load, under the cascade."""
    quantities = "hopper_volume", "hopper_mass", "inflow", "inflow_density"
    table: dict[str, Any] = {
        "model": {"kind": "hopper"},
        "estimator": {"kind": "cascade", "stages": ["ukf", "pf"]},
        "sensors": {name: {"quantity": name, "topic": "demo/dredger"} for name in quantities},
    }
    site = SiteSettings(**table)
    records = _record(site, HopperPlant(site), _DREDGER_INTERVAL, end, rng)
    title = "A dredger loads sand; no instrument sees what overflows (UKF/PF cascade)"
    results = {"overflow_rate": 1, "overflow_density": 0, "solids_lost": 0}
    return Act(title, {"dredger": table}, records, results)


def _record(
    site: SiteSettings, plant: Plant, interval: float, end: float, rng: np.random.Generator
) -> list[Record]:
    times = end + np.arange(-plant.duration, interval / 2, interval)
    return list(measure(site, plant.run(times.tolist(), rng), rng))
