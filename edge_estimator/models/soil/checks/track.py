"""Follows one probe's level, and tells water from a probe that has failed or was moved."""

import math
from typing import NamedTuple

from edge_estimator.models.review import Noted
from edge_estimator.models.soil.checks.limits import CREEP, Limits
from edge_estimator.models.soil.checks.wetting import TRACE
from edge_estimator.models.terms import DAY, HOUR

_MARGIN, _SCATTERS = 0.02, 3.0
"""A reading may break a limit by this wetness, plus so many times the probe's usual scatter."""
_READINGS_REMEMBERED = 50
_SLOW_MEMORY = 2 * DAY
"""The time over which new water comes to count as held by the soil, and no longer free to drain."""
_QUICK_MEMORY, _QUICK_RATE = 6 * HOUR, 0.005 / HOUR
"""The same, and the rate that any soil may start to dry at, for the test that finds a step."""
_GOES_ON = 0.15
"""Water in motion goes on by at least this share of its first step; a moved probe does not."""
_SOON = 4 * HOUR
"""Readings further apart than this cannot show that a change was sudden."""
_NEW_LEVEL, _NEW_TENSION = 12 * HOUR, 3 * DAY
"""How long a probe must hold a level that it jumped to, before it is taken back there."""
_SOAKING, _DRAINS = 20.0, 0.15
"""After so many mm in the last hours, a soil of any stated texture may lose so much at once."""
SUSPECT = 0.1
"""A test ratio above this may be the start of a fault."""


class Surroundings(NamedTuple):
    """What the gauges and the other probes say of a probe's soil."""

    water: float
    """The mm of rain and irrigation in the last hours."""
    sealed: bool
    """Whether little water has come for days, and a working probe above this one shows none."""


class Track(Noted):
    """A probe's recent past, as wetness less ``offset``. The fields are keys in checkpoints."""

    status: str = "ok"
    ratio: float = 0.0
    """The latest reading's test ratio, which is above 1 if it failed."""
    offset: float = 0.0
    """What the probe reads too high since it was moved."""
    age: float = 0.0
    """Seconds since the probe was first believed where it is now."""
    moved: bool = False
    """Whether a person has said that it was moved, and it has not been believed since."""

    last: float | None = None
    """The last reading that was believed. It came ``since`` seconds ago, ``falling`` so fast."""
    since: float = 0.0
    falling: float = 0.0
    demand: float = 0.0
    """The reference evapotranspiration since then, in m."""
    slow_floor: float = 0.0
    quick_floor: float = 0.0
    """The floors follow a rising reading with a delay. The slow one falls only as soil can."""
    wettest: float = 0.0
    risen: float = 0.0
    """How far the reading has risen in the last days."""
    scatter: float = 0.0
    """The mean change between the latest ``readings``, of which at most fifty count."""
    readings: int = 0

    origin: float = 0.0
    """The reading before a change that may be a fault."""
    suspect: float = 0.0
    """For how many more seconds that change counts as going on."""
    level: float | None = None
    """The level that the probe has jumped to, and has held for ``held`` seconds."""
    held: float = 0.0
    landing: float | None = None
    """Where the jump first took it, if that was in one step."""

    def wait(self, dt: float, demand: float) -> None:
        """Let ``dt`` seconds pass, with a reference evapotranspiration in m/s."""
        self.since, self.held, self.demand = (
            self.since + dt,
            self.held + dt,
            self.demand + demand * dt,
        )
        self.age += dt if self.last is not None else 0.0
        self.risen *= math.exp(-dt / _SLOW_MEMORY)
        self.suspect = max(self.suspect - dt, 0.0)

    def freeze(self) -> None:
        """Forget the floors, since ice and its thaw move a reading at any speed."""
        self.status, self.level, self.slow_floor, self.quick_floor = "ok", None, 0.0, 0.0
        self.ratio, self.risen = 0.0, max(self.risen, 2 * _MARGIN)

    def read(self, raw: float, limits: Limits, around: Surroundings) -> None:
        """Test a reading, and set ``status`` and ``ratio``."""
        margin = _MARGIN + _SCATTERS * max(self.scatter, limits.noise)
        believed = None if self.last is None else self.last + self.offset
        fault, ratio = limits.test_level(raw, believed, self.wettest + self.offset)
        if ratio > 1:
            self.status, self.ratio, self.level, self.age = fault, ratio, None, 0.0
        elif self.last is None or self.moved:
            if self.last is not None:
                # Within a day the soil has changed little, so the whole step is the new place's.
                self.offset = raw - self.last if limits.moisture and self.since < DAY else 0.0
                self.status, self.age = "jumped", 0.0
            self._believe(raw, limits, margin)
        elif self.level is None:
            self._test_change(raw, self.last, limits, around, margin)
        else:
            self._follow_jump(raw, self.level, limits, around, margin)
        if self.status == "ok":
            self._check_offset(raw, limits.soil.theta_s, around, margin)

    def _check_offset(self, raw: float, pores: float, around: Surroundings, margin: float) -> None:
        """Take back an offset that makes the soil too wet, as one from frost does at the thaw."""
        if self.offset >= 0 or around.water > TRACE:
            self.wettest = max(self.wettest, min(raw - self.offset, max(pores, raw)))
        if (excess := min(raw - self.offset - self.wettest - margin, -self.offset)) > 0:
            self.offset, self.last = self.offset + excess, raw - self.offset - excess

    def _test_change(
        self, raw: float, last: float, limits: Limits, around: Surroundings, margin: float
    ) -> None:
        soon = self.since <= _SOON
        if self.offset and soon and around.water < TRACE and abs(raw - last) < abs(self.offset) / 4:
            self.offset = 0.0  # it has jumped back to where it was
        wetness = raw - self.offset
        if around.water > _SOAKING and soon:  # coarse soil empties when the water stops
            self.slow_floor, self.quick_floor = min(self.slow_floor, last - _DRAINS), 0.0
        # Drying gathers speed over hours.
        rate = _QUICK_RATE + 2 * self.falling
        if wetness < self.quick_floor - margin / 4:
            rate = max(rate, limits.drainage((last + wetness) / 2))
        step = max(
            self.quick_floor - rate * self.since - wetness,
            wetness - last - _MARGIN / 2 if soon and around.sealed else 0.0,
        )
        self.ratio = (max(step, self._overdraft(wetness, limits)) / margin) ** 2
        # Water that has only just arrived may drain at any speed, or go on arriving.
        unexplained = abs(wetness - last) if soon and around.water < TRACE else 0.0
        if self.ratio > SUSPECT or unexplained > 1.5 * (margin - _MARGIN):
            self.origin = self.origin if self.suspect and step < 2 * margin else last
            self.suspect = _SOON
        if self.ratio > 1:
            self.status, self.level, self.held = "jumped", wetness, 0.0
            self.landing = wetness if step > margin else None
            self.origin = last if wetness > last else max(self.origin, last)
        else:
            self._believe(raw, limits, margin)

    def _follow_jump(
        self, raw: float, level: float, limits: Limits, around: Surroundings, margin: float
    ) -> None:
        """Decide whether a jump was water after all, has been undone, or was a move."""
        wetness = raw - self.offset
        jump, onward = level - self.origin, wetness - level
        # A front that comes meanwhile must not be taken for the probe's return.
        front = around.water > TRACE and onward > margin and self.held > _SOON / 2
        front = front and abs(wetness - self.origin) > _GOES_ON * abs(jump)
        back = jump < 0 and wetness > self.origin - margin / 2 and not front
        if back or self._is_water(wetness, limits, around, margin):
            self._believe(raw, limits, margin)
        elif front or self.held >= (_NEW_LEVEL if limits.moisture else _NEW_TENSION):
            # Tension is the same in any soil, so a sensor that was moved is still right.
            self.offset, self.age = self.offset + jump * limits.moisture, 0.0
            self._believe(raw, limits, margin)
        elif onward > margin or onward < -margin / 3 - CREEP * self.held:
            self.level, self.held = wetness, 0.0

    def _is_water(
        self, wetness: float, limits: Limits, around: Surroundings, margin: float
    ) -> bool:
        """Return whether what has followed a jump shows that the soil made it."""
        possible = self._overdraft(wetness, limits) < margin / 2
        if self.landing is None:
            return possible
        step, onward = self.landing - self.origin, wetness - self.landing
        goes_on = abs(onward) > max(_GOES_ON * abs(step), 2 * self.scatter)
        if step > 0:
            return goes_on or not around.sealed
        free = self.risen > margin or limits.drainage(self.origin) * _SOON > -step
        return goes_on and onward < 0 and self.since <= 2 * _SOON and (possible or free)

    def _overdraft(self, wetness: float, limits: Limits) -> float:
        """Return by how much a reading is lower than the soil can have become."""
        if (lost := self.slow_floor - wetness - limits.uptake(self.since, self.demand)) <= 0:
            return 0.0
        return max(lost - limits.drainage((self.slow_floor + wetness) / 2) * self.since, 0.0)

    def _believe(self, raw: float, limits: Limits, margin: float) -> None:
        wetness, dt = raw - self.offset, self.since
        change = 0.0 if self.last is None else wetness - self.last
        if self.status != "ok":
            self.ratio, self.suspect, change = 0.0, 0.0, max(change, 0.0)
            self.slow_floor = min(self.slow_floor, wetness)
        elif dt <= _SOON:
            self.readings = min(self.readings + 1, _READINGS_REMEMBERED)
            self.scatter += (min(abs(change), _MARGIN) - self.scatter) / self.readings
        overdraft = self._overdraft(wetness, limits)
        self.slow_floor = _follow(self.slow_floor, wetness, dt / _SLOW_MEMORY) + overdraft
        self.quick_floor = _follow(self.quick_floor, wetness, dt / _QUICK_MEMORY)
        self.falling = max(-change, 0.0) / max(dt, HOUR)
        self.risen = max(self.risen + change, 0.0)
        self.status, self.last, self.level, self.since, self.demand = "ok", wetness, None, 0.0, 0.0
        if self.moved:
            self.moved = False


def _follow(floor: float, wetness: float, memories: float) -> float:
    return min(floor - math.expm1(-memories) * (wetness - floor), wetness)
