"""``edge-estimator demo``, and the throwaway daemon that it runs."""
