"""The hopper of a trailing suction dredger over whole trips, after Lendek et al."""

from edge_estimator.models.hopper.model import Hopper
from edge_estimator.models.hopper.options import HopperOptions

__all__ = ["Hopper", "HopperOptions"]
