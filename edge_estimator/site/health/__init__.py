"""Decides which sensors can be believed."""

from edge_estimator.site.health.sensors import Health, SensorHealth, check_sensors

__all__ = ["Health", "SensorHealth", "check_sensors"]
