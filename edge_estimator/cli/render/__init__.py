"""Renders estimates and findings as files, tables and pictures."""
