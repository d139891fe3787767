"""``edge-estimator init``, which writes or drafts a configuration."""
