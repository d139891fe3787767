"""Detecting a file's format, locale, units and time zone from its content."""
