"""Checks on a soil's readings: frost, unexplained wetting and wrong units."""
