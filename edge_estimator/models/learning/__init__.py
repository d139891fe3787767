"""Learning by state augmentation: it wraps a model in a larger one, for any estimator."""
