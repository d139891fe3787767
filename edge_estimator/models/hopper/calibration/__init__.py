"""Calibrates the pipe meters against the hopper's gauges."""
