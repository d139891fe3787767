"""What the model remembers of a trip."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

from edge_estimator.models.review import Notes

Values = Mapping[str, Mapping[str, Any]]
"""The ``values`` of an estimate."""

LONG_AGO = 1e9
A_LOAD = 10.0
"""Fewer solids than this many sd of the gauges are no load."""
LONGEST_TURN = 600.0
"""Seconds without dredging after which the ship is taken to have left."""
_MOTION = 60.0
"""Seconds for which a load counts as moving after a gauge has shown it."""
TOTALS = ("solids_aboard", "solids_pumped", "solids_lost", "loss_share", "cycle_production")


class Trip:
    """A sample's notes as attributes, with the defaults of a site that has just started.

    Times are ages in seconds and solids are in t. A value is replaced and never changed in place,
    since earlier samples share it.
    """

    age = 0.0
    heard: Mapping[str, Sequence[float]] = {}
    """Each sensor's silence so far, and the time between its last two readings."""
    usual: Mapping[str, float] = {}
    """Each gauge's recent reading."""
    since_moved = 0.0
    milestone: Sequence[float] | None = None
    """The solids aboard and their sd, when they last had clearly changed."""
    since_gained = since_shed = LONG_AGO

    outage = 0.0
    """For how long the inflow or its density has been unknown."""
    bridging = False
    """Whether the overflow is taken to go on through the outage."""
    recent_volume = 0.0

    dredging = overflowing = discharging = False
    dredging_doubt = overflowing_doubt = discharging_doubt = 0.0
    since_dredged = since_flowed = LONG_AGO
    closed = True
    held_density: float | None = None
    throughput = 0.0
    """The production, in kg/s, that was lately metered while dredging."""

    load_age: float | None = None
    """Since the first dredging; None between loads."""
    load_time = 0.0
    complete = True
    laden: Values | None = None
    """The results that a discharge is judged against, and that then sum up the load."""
    laden_time = 0.0
    rested = False
    """Whether those results are of a load at rest."""

    head_start = 0.0
    """The solids of this load that were aboard before the site started."""
    last_aboard: float | None = None
    gain = 0.0
    """How fast dredging has lately added to the solids aboard, in t/s."""
    pays = True
    pays_doubt = 0.0
    advised = False

    def __init__(self, notes: Notes) -> None:
        self.__dict__.update(notes)

    def notes(self) -> Notes:
        """Return the attributes for the next sample and for the checkpoint."""
        return dict(zip(_KEYS, _read_all(self), strict=True))

    @property
    def calm(self) -> bool:
        """Whether no gauge has moved for a while."""
        return self.since_moved > _MOTION

    @property
    def at_work(self) -> bool:
        """Whether the ship is dredging or turning."""
        return self.load_age is not None and self.since_dredged < LONGEST_TURN

    def end_load(self) -> None:
        """Go back to the defaults of all that belongs to one load."""
        for name in _OF_A_LOAD:
            self.__dict__.pop(name, None)


_OF_A_LOAD = (
    *("dredging", "dredging_doubt", "overflowing", "overflowing_doubt", "held_density"),
    *("load_age", "load_time", "complete", "laden", "laden_time", "rested", "bridging"),
    *("head_start", "last_aboard", "gain", "pays", "pays_doubt", "advised"),
)
_KEYS = (
    *_OF_A_LOAD,
    *("age", "heard", "usual", "since_moved", "milestone", "since_gained", "since_shed"),
    *("outage", "recent_volume", "discharging", "discharging_doubt", "since_dredged"),
    *("since_flowed", "closed", "throughput"),
)
"""The keys in checkpoints, which must not change when an attribute is renamed."""
_read_all = attrgetter(*_KEYS)


def debounce(state: bool, doubt: float, sign: bool, dt: float, wait: float) -> tuple[bool, float]:
    """A flag and its doubt. It follows ``sign`` after ``wait`` seconds, and never on one sample."""
    if sign == state:
        return state, 0.0
    if doubt and doubt + dt >= wait:
        return sign, 0.0
    return state, doubt + dt


def smooth(mean: float, value: float, dt: float, time_constant: float) -> float:
    """An exponential average, one step on."""
    return mean - math.expm1(-dt / time_constant) * (value - mean)
