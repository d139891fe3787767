"""Which sensors can be believed."""

from edge_estimator.site.health.conditions import Condition, Health, examine

__all__ = ["Condition", "Health", "examine"]
