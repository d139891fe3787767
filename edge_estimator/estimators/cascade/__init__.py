"""Cascaded observers, after Lendek et al."""
