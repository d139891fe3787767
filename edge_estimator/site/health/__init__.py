"""Decides which sensors can be believed."""

from edge_estimator.site.health.sensors import (
    WORKING,
    Health,
    SensorHealth,
    check_sensors,
    finding_of,
)

__all__ = ["WORKING", "Health", "SensorHealth", "check_sensors", "finding_of"]
