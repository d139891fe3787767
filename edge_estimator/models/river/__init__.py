"""Oxygen demand, oxygen and algae in a reach of river, after Beck."""

from edge_estimator.models.river.model import River

__all__ = ["River"]
