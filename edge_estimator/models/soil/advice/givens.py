"""What a water balance is given: the weather of some days, and its assumptions."""

from typing import NamedTuple

from edge_estimator.models.soil.advice.root_zone import RootZone


class Weather(NamedTuple):
    """The water and the demand of some days, in mm."""

    days: float
    water: float
    """The rain and irrigation that reach the root zone."""
    transpiration: float
    """What the crop would use with no stress."""
    evaporation: float
    """What the soil would lose while its surface is wet."""
    metered: bool = True
    """Whether both rain and irrigation are known."""
    water_sd: float = 0.0
    """How far off ``water`` may be, beyond a gauge's usual error."""


class Assumptions(NamedTuple):
    """What a balance takes as given."""

    zone: RootZone
    allowed: float
    """The share of the available water that the crop can use without stress."""
    crop_known: bool
    full_known: bool
    available_known: bool
