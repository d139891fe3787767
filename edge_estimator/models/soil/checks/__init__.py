"""Checks on a soil's readings: frost and unexplained wetting."""
