"""The compiled solver of the Richards equation. Everything is in SI, and depth counts downward.

From the bottom up: ``curves`` (one soil), ``states`` (what a filter holds), ``fluxes`` (the
discrete equations), ``newton`` (one implicit sub-step), ``tangent`` and ``solver`` (a whole step).
"""
