"""Moving horizon estimation, after Bo et al."""

from edge_estimator.estimators.mhe.estimator import MovingHorizonEstimator

__all__ = ["MovingHorizonEstimator"]
