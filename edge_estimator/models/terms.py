"""The plain records in which models, estimators and sites talk to each other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Role(Enum):
    """What a site does with the readings of a quantity."""

    MEASURED = auto()
    """Corrects the state. Every other role drives the model."""
    HELD = auto()
    """A level that holds from its time stamp on, such as a pump's flow."""
    MEAN = auto()
    """A level that describes the time up to its stamp, and holds after it, such as sunshine."""
    AMOUNT = auto()
    """What fell since the sensor's previous reading. The model gets it per second."""
    COUNTER = auto()
    """A running total of an amount."""
    HOURLY_RATE = auto()
    """An amount per hour, since the sensor's previous reading."""
    STEADY_AMOUNT = auto()
    """An amount that keeps accruing at its last rate, such as evaporation. Given per second."""


ACCUMULATING = (Role.AMOUNT, Role.COUNTER, Role.HOURLY_RATE)
"""The roles of inputs that arrive in separate amounts, as rain does."""


@dataclass(frozen=True)
class Habits:
    """How a measured quantity moves, by which a site knows spikes and stuck sensors."""

    jump: float
    """A larger change between two readings waits for confirmation."""
    pace: float = 0.0
    """What ``jump`` grows by with each second between the readings."""
    relative: float = 0.0
    """What ``jump`` grows by as a share of the smaller reading."""
    raised_by: tuple[str, ...] = ()
    """The keys in ``Step.inputs`` of amounts that make it rise."""
    lag: float = 3600.0
    """Seconds after those inputs for which any rise is believed at once."""
    dose: float = math.inf
    """So much of those inputs must move a sensor at depth zero."""
    dose_per_metre: float = 0.0
    patience: float = 86400.0
    """Seconds for which a sensor that should have moved may stay exactly the same."""


@dataclass(frozen=True)
class Quantity:
    """Something that a sensor can report to a model. All numbers are in ``unit``."""

    unit: str
    role: Role = Role.MEASURED
    noise: float = 0.0
    """The standard deviation of a typical sensor."""
    limits: tuple[float, float] = (-1e30, 1e30)
    """No working sensor reads outside these."""
    at_depth: bool = False
    """Whether a sensor must state its depth."""
    feeds: str | None = None
    """The key in ``Step.inputs``, if not the quantity's own name."""
    additive: bool = False
    """Whether several sensors of one input add up, like pipes; otherwise they are averaged."""
    separate: bool = False
    """Whether ``review`` combines them instead: it gets each under the sensor's ``input_key``."""
    valid_for: float = math.inf
    """Seconds after its last reading at which an input becomes unknown."""
    steepest: float = 200.0
    """The most that a counter can truly rise in an hour."""
    habits: Habits | None = None
    """Without them, a sensor is checked only for its limits and for silence."""
    ceiling: float = math.inf
    """A reading above the sensor's depth plus this has lost its sign, and is refused."""
    device_class: str | None = None
    """Home Assistant's name for it, where the unit does not tell."""


@dataclass(frozen=True)
class Sensor:
    """A sensor as a model sees it. ``noise`` is a standard deviation in the quantity's unit."""

    name: str
    quantity: str
    noise: float
    depth: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The keys of the model's ``SensorOptions`` that were given."""

    @property
    def location(self) -> tuple[float, ...]:
        """The ``Point`` among its options, if any. When it changes, the sensor's bias is reset."""
        return next((value for value in self.options.values() if isinstance(value, tuple)), ())

    @property
    def input_key(self) -> str:
        """Its key in an unreviewed ``Step.inputs``, if its quantity is ``separate``."""
        return f"{self.quantity}/{self.name}"


@dataclass(frozen=True)
class Variable:
    """One element of a model's state.

    A variable keeps its estimate through a change of configuration as long as its name and unit
    stay the same, so a cell's name must say where the cell is.
    """

    name: str
    unit: str
    lower: float = -math.inf
    upper: float = math.inf
    position: float | None = None
    """Depth or distance in m, for the cells of a profile."""
    balance: bool = True
    """Whether a balance equation moves it, so that an unknown input can act on it."""
    lasting: bool = False
    """Whether it still holds after a gap longer than the model's memory, as parameters do."""


@dataclass(frozen=True)
class Parameter:
    """A named constant of a model, in SI. ``sd`` is how far off its value typically is."""

    value: float
    unit: str
    sd: float
    lower: float = -math.inf
    upper: float = math.inf
    origin: float | None = None
    """If given, it is learnt as the logarithm of its distance from this: it errs by a factor."""


@dataclass(frozen=True)
class Output:
    """A named result, and the section of the estimate that carries it."""

    unit: str
    section: Literal["values", "parameters", "profile"] = "values"
    uncertain: bool = True
    """Whether a profile is published with its standard deviation."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """What is published is cut off at these, after its standard deviation has been worked out."""
    unexplained: tuple[float, ...] = ()
    """The standard deviation of what the model leaves out: one, or one a cell for a profile."""
    heat_map: bool = False
    """Whether charts draw this profile over time and depth."""


@dataclass(frozen=True)
class Stage:
    """A subsystem of a cascade: these variables, corrected by sensors of these quantities."""

    variables: tuple[str, ...]
    quantities: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """The ``dt`` seconds that end at the Unix time ``time``.

    ``inputs`` are means over the step, in each quantity's unit, or that unit per second for
    amounts. An input that is unknown, for want of a sensor or of a recent reading, has no key.
    """

    time: float
    dt: float
    inputs: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Gaussian:
    """A mean ``[n]`` and a covariance ``[n, n]``."""

    mean: Array
    covariance: Array


class Result(NamedTuple):
    """A published number."""

    value: float
    sd: float
    unit: str
