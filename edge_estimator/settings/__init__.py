"""TOML and the environment, validated."""
