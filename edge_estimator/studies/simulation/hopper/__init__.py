"""A simulated dredger."""
