"""Where to place probes: the analysis behind ``place-sensors``."""
