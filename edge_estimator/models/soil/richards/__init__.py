"""The compiled solver of the Richards equation. Everything is in SI, and depth counts downward.

From the bottom up: ``curves`` (one soil), ``states`` (what a filter holds), ``fluxes`` (the
discrete equations), ``newton`` (one implicit sub-step), ``tangent`` and ``substeps`` (a whole
step). Python calls ``recipe``, ``arrays``, ``taps`` and ``solver``; the rest is plain C, which also
compiles quickly.
"""
