"""The experiments of Bo et al.: learning a soil column's parameters."""
