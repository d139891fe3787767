"""Simulated plants and the experiments of the papers."""
