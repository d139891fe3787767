"""Decides which sensors can be believed."""

from edge_estimator.site.health.sensors import (
    IN_USE,
    WORKING,
    Health,
    SensorHealth,
    check_sensors,
    finding_of,
)

__all__ = ["IN_USE", "WORKING", "Health", "SensorHealth", "check_sensors", "finding_of"]
