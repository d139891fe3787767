"""Checks on a soil's readings: frost, faulty probes and unexplained wetting."""
