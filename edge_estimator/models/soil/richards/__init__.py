"""The compiled solver of the Richards equation. Everything is in SI, and depth counts downward.

From the bottom up: ``curves`` (one soil), ``fluxes`` (the discrete equations), ``newton`` (one
implicit sub-step), ``tangent`` (derivatives) and ``solver`` (a whole step). Python calls
``materials``, ``conversions`` and ``solver``; the rest is plain C, which also compiles quickly.
"""
