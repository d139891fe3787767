"""Water in a column of soil, by the Richards equation."""

from edge_estimator.models.soil.model import Soil

__all__ = ["Soil"]
