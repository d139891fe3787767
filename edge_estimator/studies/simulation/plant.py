"""The interface of a simulated plant, which gives the truth to compare estimates with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from edge_estimator.settings.site import SiteSettings

PLANTS = {
    "soil": "edge_estimator.studies.simulation.soil:SoilPlant",
    "hopper": "edge_estimator.studies.simulation.hopper.trips:TripPlant",
    "river": "edge_estimator.studies.simulation.river:RiverPlant",
    "solute": "edge_estimator.studies.simulation.solute:SolutePlant",
}


@dataclass(frozen=True)
class Truth:
    """The true state of a plant at one Unix time."""

    time: float
    readings: Mapping[str, float]
    """What each sensor would read without noise, in its quantity's unit."""
    values: Mapping[str, float]
    """The true results, with the names and units of an estimate's ``values``."""


class Plant(Protocol):
    """A simulation of the place that a site describes. It differs from the site's model."""

    interval: ClassVar[float]
    """The usual seconds between samples."""
    duration: ClassVar[float]
    """The usual seconds of a run: enough to show the plant's behaviour."""

    def __init__(self, site: SiteSettings) -> None: ...

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        """Yield the truth at each of some increasing Unix times."""
