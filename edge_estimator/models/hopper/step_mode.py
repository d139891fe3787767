"""The state's layout, and the inputs by which the review of a trip steers the balances."""

from typing import NamedTuple

VOLUME, RATE, ABOARD, DENSITY, LOST, PRODUCTION, PUMPED = range(7)
SIZE = 7


class StepMode(NamedTuple):
    """A step's inputs by name; flags are 0 or 1. The defaults are the paper's loading hopper."""

    inflow: float | None = None
    inflow_density: float | None = None
    inflow_variance: float | None = None
    density_variance: float | None = None
    pipe_period: float = 0.0
    """Seconds for which the pipes' readings are held."""
    closed: float = 0.0
    """The overflow is taken to be nothing, and the contents follow the gauges."""
    moving: float = 0.0
    """The closed hopper's contents change by something that is not metered."""
    trickling: float = 0.0
    """What the closed hopper still loses is the last of an overflow."""
    held_density: float | None = None
    """What the overflow density stays at while nothing overflows."""
    chasing: float = 0.0
    """The level is at the overflow, whose rate therefore hurries after the inflow."""
    ungauged: float = 0.0
    """An overflow could begin without being seen."""
    uncounted: float = 0.0
    """kg/s that may be coming in and overflowing without being counted."""
    restart: float = 0.0
    """The totals begin with this step."""
    load_time: float = 0.0
    """Seconds from the load's first dredging to its latest."""
    first_volume: float | None = None
    """Where to linearise the hopper table, for a filter that has no idea of the volume yet."""


DERIVED = StepMode._fields[2:]
