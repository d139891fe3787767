"""A dredger's instruments: the hopper's gauges and the pipes' meters."""
