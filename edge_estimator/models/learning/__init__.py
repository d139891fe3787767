"""Learning: a larger model made of a model, so that every estimator has it."""
