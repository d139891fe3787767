"""Keeps a released import path working."""

from edge_estimator.studies.papers.liu.setup import *  # noqa: F403
from edge_estimator.studies.papers.liu.setup import ScenarioRecord, VariantResult

Record, Run = ScenarioRecord, VariantResult
