"""Readings in, estimates out. Nothing here does I/O or reads a clock."""
