"""What ``make bench`` runs: every module in this package, by name, one after another.

A module has a function ``measure()`` that yields dictionaries, each printed as a line of JSON. A
line has a ``name``; one that compares us with a peer also has a ``ratio``, where higher is better.
"""
