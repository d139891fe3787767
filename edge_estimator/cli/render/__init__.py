"""Estimates and findings as files, tables and pictures."""
