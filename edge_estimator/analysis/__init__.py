"""Offline analysis of a site and its records."""
