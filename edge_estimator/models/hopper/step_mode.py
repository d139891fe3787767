"""What the hopper is doing in a step, as its review has found."""

from typing import NamedTuple

from edge_estimator.models.terms import Step


class StepMode(NamedTuple):
    """A step's inputs by name. Flags are 0 or 1. The defaults are the paper's loading hopper."""

    inflow: float | None = None
    inflow_density: float | None = None
    inflow_variance: float | None = None
    density_variance: float | None = None
    pipe_period: float = 0.0
    """The seconds for which the pipes' readings are held."""
    closed: float = 0.0
    """Whether the overflow is taken to be zero, so that the contents follow the gauges."""
    moving: float = 0.0
    """Whether the closed hopper's contents are changing by a flow that is not metered."""
    trickling: float = 0.0
    """Whether a loss from the closed hopper counts as the tail of an overflow."""
    held_density: float | None = None
    """The value at which the overflow density is held while nothing overflows."""
    chasing: float = 0.0
    """Whether the level is at the overflow, whose rate then converges quickly on the inflow."""
    ungauged: float = 0.0
    """Whether an overflow could begin without a gauge showing it."""
    uncounted: float = 0.0
    """The kg/s that may be coming in and overflowing without being counted."""
    restart: float = 0.0
    """Whether the totals restart from zero with this step."""
    load_time: float = 0.0
    """The seconds from the load's first dredging to its latest."""
    first_volume: float | None = None
    """The volume at which to linearise the hopper table, while the filter's own is still vague."""
    clearing: float = 0.0
    """Whether the solids have stopped coming in, so that the overflow clears."""
    swell: float = 1.0
    """How many times noisier than in a calm the gauges are."""
    steady: float = 0.0
    """Whether the solids in the closed hopper stay as they are, whatever its volume does."""
    loosened: float = 0.0
    """An sd in kg that this step adds to the solids aboard alone, so that they are weighed anew."""
    meter_error: float = 0.0
    """The share by which the meters may be off, while the gauges can make up for that."""
    water_change: float = 0.0
    """How much denser than configured the water is. The state's densities leave this out."""
    diverted: float = 0.0
    """The kg of this load's solids that went overboard before the hopper. The state lacks them."""
    diverting: float = 0.0
    """The same in kg/s."""


DERIVED = StepMode._fields[2:]
_DEFAULTS = StepMode()


def mode_of(step: Step) -> StepMode:
    """Return a step's mode. With no inflow the density has no effect, so it counts as known."""
    mode = StepMode._make(map(step.inputs.get, StepMode._fields, _DEFAULTS))
    return mode._replace(inflow_density=0.0) if mode.inflow == 0 else mode
