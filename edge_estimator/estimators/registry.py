"""Estimators by name. Each is imported only when a site asks for it."""

ESTIMATORS = {
    "ekf": "edge_estimator.estimators.ekf:ExtendedKalmanFilter",
    "ekf-rem": "edge_estimator.estimators.ekf_rem:RecursiveEM",
    "ukf": "edge_estimator.estimators.ukf:UnscentedKalmanFilter",
    "pf": "edge_estimator.estimators.pf:ParticleFilter",
    "cascade": "edge_estimator.estimators.cascade:Cascade",
}
