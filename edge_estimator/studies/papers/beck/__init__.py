"""Beck's experiments: finding a model's structure from a river's record."""
