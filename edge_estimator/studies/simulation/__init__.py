"""Simulated plants and instruments, for ``simulate``, ``demo`` and the papers' studies."""
