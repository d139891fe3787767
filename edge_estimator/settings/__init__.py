"""Reads and validates the configuration, from TOML and the environment."""
