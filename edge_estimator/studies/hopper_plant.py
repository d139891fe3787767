"""Keeps a released import path working."""

from edge_estimator.studies.simulation.hopper.plant import *  # noqa: F403
