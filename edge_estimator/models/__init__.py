"""The Model protocol and the physics behind it. Models know no estimator."""
