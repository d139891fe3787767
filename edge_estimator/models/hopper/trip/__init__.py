"""Tracks a dredger through the phases of a trip."""
