"""The records that models, estimators and sites pass to each other."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0  # s


class Role(Enum):
    """Says how a site uses the readings of a quantity."""

    MEASURED = auto()
    """Is compared with ``Model.observe`` to correct the state. All other roles are inputs."""
    HELD = auto()
    """A level that holds from its time stamp on, such as a pump's flow."""
    MEAN = auto()
    """A mean over the time up to its stamp, which also holds after it, such as sunshine."""
    AMOUNT = auto()
    """An amount since the sensor's previous reading, such as rain. The model gets it per second."""
    COUNTER = auto()
    """A running total of an amount."""
    HOURLY_RATE = auto()
    """An amount per hour, since the sensor's previous reading."""
    STEADY_AMOUNT = auto()
    """An amount that keeps accruing at its last rate, such as evaporation. Given per second."""
    FORECAST = auto()
    """Amounts that are expected. Only ``Model.review`` gets them, each under a ``lead_key``."""


ACCUMULATING = (Role.AMOUNT, Role.COUNTER, Role.HOURLY_RATE)
"""The roles of inputs that arrive in separate amounts, as rain does."""


def lead_key(sensor: str, lead: int) -> str:
    """Return the name of a forecast's reading for the period that starts ``lead`` seconds on.

    All the readings of a forecast bear the time at which it was issued.
    """
    return f"{sensor}\t{lead}"  # no name holds a tab


def split_lead(key: str) -> tuple[str, int | None]:
    """Return the sensor of a reading's name, and its lead if it has one."""
    sensor, _, lead = key.partition("\t")
    return sensor, int(lead) if lead else None


@dataclass(frozen=True)
class Habits:
    """Describes how a quantity changes, so that a site can detect spikes and stuck sensors."""

    jump: float
    """The largest change between two readings that is accepted without confirmation."""
    pace: float = 0.0
    """How much ``jump`` grows with each second between the readings."""
    relative: float = 0.0
    """How much ``jump`` grows, as a share of the smaller reading."""
    raised_by: tuple[str, ...] = ()
    """The keys in ``Step.inputs`` of the amounts that raise the quantity, such as rain."""
    lag: float = 3600.0
    """The seconds after those inputs during which any rise is accepted at once."""
    dose: float = math.inf
    """The amount of those inputs that must change the reading of a sensor at depth zero."""
    dose_per_metre: float = 0.0
    """How much ``dose`` grows with each metre of the sensor's depth."""
    patience: float = 86400.0
    """The seconds that a reading which should have changed may repeat before it counts as stuck."""


@dataclass(frozen=True)
class Quantity:
    """Something that a sensor can report to a model. All numbers are in ``unit``."""

    unit: str
    role: Role = Role.MEASURED
    noise: float = 0.0
    """The standard deviation of a typical sensor."""
    limits: tuple[float, float] = (-1e30, 1e30)
    """The range outside which no working sensor reads."""
    at_depth: bool = False
    """Whether a sensor must state its depth."""
    feeds: str | None = None
    """The key in ``Step.inputs``, if not the quantity's own name."""
    additive: bool = False
    """Whether several sensors of one input add up, like pipes; otherwise they are averaged."""
    separate: bool = False
    """Whether ``review`` combines the sensors instead. It gets each under ``Sensor.input_key``."""
    valid_for: float = math.inf
    """The seconds after its last reading at which an input becomes unknown."""
    steepest: float = 200.0
    """The most that a counter can plausibly rise, or a steady amount accrue, in an hour."""
    habits: Habits | None = None
    """If None, a sensor is checked only against ``limits`` and for silence."""
    ceiling: float = math.inf
    """A reading above the sensor's depth plus this is refused, as having lost its minus sign."""
    device_class: str | None = None
    """Home Assistant's device class, for a quantity whose unit does not imply one."""
    area: Callable[[Any], float | None] | None = None
    """For a depth that may be metered as a volume, this finds the m2 in the model's options."""
    switch: bool = False
    """Whether it is on or off, so that words like true and closed are read as 1 and 0."""

    @property
    def drives(self) -> bool:
        """Whether it is among a step's inputs."""
        return self.role not in (Role.MEASURED, Role.FORECAST)


@dataclass(frozen=True)
class Sensor:
    """A sensor as a model sees it. ``noise`` is a standard deviation in the quantity's unit."""

    name: str
    quantity: str
    noise: float
    depth: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The keys of the model's ``SensorOptions`` that were given."""
    files_only: bool = False
    """Whether only imported files have its readings, while the site's other sensors are live."""

    @property
    def location(self) -> tuple[float, ...]:
        """The ``Point`` among the options, if any. A change in it resets the sensor's bias."""
        return next((value for value in self.options.values() if isinstance(value, tuple)), ())

    @property
    def input_key(self) -> str:
        """The sensor's key in ``Step.inputs`` before review, if its quantity is ``separate``."""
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
    """Whether its estimate survives a gap longer than ``Model.memory``, as parameters do."""


@dataclass(frozen=True)
class Parameter:
    """A named constant of a model, in SI. ``sd`` is how far off its value typically is."""

    value: float
    unit: str
    sd: float
    lower: float = -math.inf
    upper: float = math.inf
    origin: float | None = None
    """If given, log(value - origin) is learnt, which suits a value that is off by a factor."""


@dataclass(frozen=True)
class Output:
    """A named result, and the section of the estimate that carries it."""

    unit: str
    section: Literal["values", "parameters", "profile"] = "values"
    uncertain: bool = True
    """Whether a profile is published with its standard deviation."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """The range that the published value is clipped to, after its sd has been computed."""
    unexplained: tuple[float, ...] = ()
    """The standard deviation of effects outside the model: one value, or one for each cell."""
    heat_map: bool = False
    """Whether charts draw this profile over time and depth."""
    possible: tuple[float, float] = (-math.inf, math.inf)
    """A value outside this range, before it is clipped, shows that the estimator has failed."""
    averaged: float = 0.0
    """For a rate that ``Model.flows`` gives, the fewest seconds that it is averaged over."""
    reviewed: bool = False
    """Whether only ``Review.values`` gives it, and ``Model.derive`` does not."""


@dataclass(frozen=True)
class Stage:
    """A subsystem of a cascade: some variables, and the quantities whose sensors correct them."""

    variables: tuple[str, ...]
    quantities: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """A time step: the ``dt`` seconds that end at the Unix time ``time``.

    ``inputs`` are means over the step, in each quantity's unit, or that unit per second for
    amounts. An input with no sensor, or no recent reading, is unknown and has no key.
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
    """A published value, with its standard deviation and unit."""

    value: float
    sd: float
    unit: str
