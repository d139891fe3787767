"""Moving horizon estimation, after Bo et al."""
