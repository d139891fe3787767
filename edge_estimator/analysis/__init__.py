"""Analyses of a site and its records. The daemon's model check also runs the diagnosis."""
