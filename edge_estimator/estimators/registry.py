"""Estimators by name. Each is imported only when a site asks for it."""

ESTIMATORS = {
    "kf": "edge_estimator.estimators.kf:KalmanFilter",
    "ekf": "edge_estimator.estimators.ekf:ExtendedKalmanFilter",
    "ekf-rem": "edge_estimator.estimators.ekf_rem:RecursiveEM",
    "ukf": "edge_estimator.estimators.ukf:UnscentedKalmanFilter",
    "ckf": "edge_estimator.estimators.ckf:CubatureKalmanFilter",
    "two-stage-ckf": "edge_estimator.estimators.two_stage_ckf:TwoStageCubatureFilter",
    "enkf": "edge_estimator.estimators.enkf:EnsembleKalmanFilter",
    "mhe": "edge_estimator.estimators.mhe.estimator:MovingHorizonEstimator",
    "pf": "edge_estimator.estimators.pf:ParticleFilter",
    "cascade": "edge_estimator.estimators.cascade.estimator:Cascade",
}
