"""State estimation for field gateways."""
