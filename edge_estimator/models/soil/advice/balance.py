"""FAO-56's water balance of the root zone, as a Kalman filter that the probes correct.

    d depletion / dt = use (Ks Kcb + Ke) ET0 - rain - irrigation + drainage
    the probes' level = full - gain depletion + local

The balance is the field's, and rain enters it as it was measured. What the probes alone show goes
into ``gain`` and ``local``. Water above ``full`` drains within days, so each wetting that the
probes keep, or fail to keep, tells where ``full`` lies. Amounts are in mm and times in days.
"""

import math
from collections.abc import Mapping
from functools import reduce
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.models.review import FilterStep, Noted, Notes, Prediction
from edge_estimator.models.soil.advice.root_zone import RootZone
from edge_estimator.models.terms import Array, Gaussian

DEPLETION, FULL, AVAILABLE, USE, GAIN, LOCAL = range(6)

# First guesses and their errors. docs/results/irrigation.md says how the sizes were chosen.
_FIRST_USED, _FIRST_USED_SD = 0.2, 0.3  # of the available water
_FULL_SD, _KNOWN_FULL_SD = 0.08, 0.003  # m3/m3
_AVAILABLE_SD = 0.35  # of itself
_LEAST, _MOST, _SHRINKING = 0.5, 1.6, 0.005
"""The limits of the available water, and how much it may fall in a day, as shares of the first."""
_CROP_USE_SD, _UNKNOWN_USE_SD, _USE_MEMORY = 0.1, 0.3, 100.0
# Probes that are far from much of the root zone stand for it less well.
_GAIN_SD, _GAIN_SD_BY_REACH = 0.1, 0.3
_LOCAL_SD, _LOCAL_SD_BY_REACH, _LOCAL_MEMORY = 0.006, 0.045, 14.0  # m3/m3, and days
# What a day adds.
_METERED_SD, _UNMETERED_SD = 3.5, 8.0  # mm
_WATER_VARIANCE = 6.0  # mm2 for each mm of water, which may run off or miss the probes
_TRANSIT = 0.25  # days
_LEAST_RISE = 0.008  # m3/m3
_FULL_DRIFT, _LEVEL_SD = 0.00015, 0.003  # m3/m3
_DRAINING = 1.1
"""The days in which water above field capacity falls by a factor e."""
_HELD, _HELD_SD, _HELD_EXCESS = 2.0, 0.16, 0.08
"""Fields get filled now and then, so the wettest level that has lasted ``_HELD`` days is a reading
of ``full``. These are its error and its excess, once one available water has been supplied."""
_NOTED_FULL_SD = 0.04  # of the available water
_MOST_EXCESS = 0.4  # m3/m3 above field capacity, beyond which water runs off
_EVAPORABLE, _READILY_EVAPORABLE = 22.0, 9.0  # mm in the surface layer (FAO-56, table 19)
_LONGEST_STEP, _MOST_STEPS = 0.25, 120
_IDENTITY = np.eye(6)


class Weather(NamedTuple):
    """The water and the demand of some days, in mm."""

    days: float
    water: float
    """The rain and irrigation that reach the root zone."""
    transpiration: float
    """What the crop would use with no stress."""
    evaporation: float
    """What the soil would lose while its surface is wet."""
    metered: bool = True
    """Whether both rain and irrigation are known."""
    water_sd: float = 0.0
    """How far off ``water`` may be, beyond a gauge's usual error."""


class Assumptions(NamedTuple):
    """What a balance takes as given."""

    zone: RootZone
    allowed: float
    """The share of the available water that the crop can use without stress."""
    crop_known: bool
    full_known: bool
    available_known: bool


class _Past(Noted):
    """What a balance remembers beside its unknowns."""

    inherited: bool
    """Whether it began from an earlier estimate, which counts for more than the texture."""
    surface: float = _READILY_EVAPORABLE
    """The mm that have evaporated from the surface layer."""
    levels: Mapping[str, float] = MappingProxyType({})
    """Each probe's last level, moved on by the balance since."""
    unread: float = 1.0
    """The days since a probe was read."""
    held: float | None = None
    wettest: float | None = None
    """The level of the last days, and the highest that it has been."""
    supplied: float = 0.0
    """The water since a probe was read."""
    soaking: float = 0.0
    """The water of the last days, which may yet raise the probes."""
    in_transit: float = 0.0
    """The water of the last hours, of which the probes may show any part or none."""


class Balance:
    """One site's balance. ``notes`` stores it between samples."""

    def __init__(self, given: Assumptions, notes: Notes, depletion: float | None = None) -> None:
        """Go on from ``notes``, or else begin anew from a ``depletion`` if one is known."""
        self._given, self._zone = given, given.zone
        self._use_sd = _CROP_USE_SD if given.crop_known else _UNKNOWN_USE_SD
        self._local_sd = self._zone.size * (_LOCAL_SD + _LOCAL_SD_BY_REACH * self._zone.reach**2)
        if notes:
            self.mean, self.covariance = list(notes["mean"]), np.array(notes["covariance"])
        else:
            self.mean, self.covariance = self._first_guess(depletion)
        self.past = _Past(notes["past"] if notes else {"inherited": depletion is not None})
        self._before, self._jacobians = notes, list[Array]()
        self._predicted = self.mean, self.covariance

    def last_step(self) -> FilterStep:
        """Return how the balance came from its notes to where it is."""
        after = Gaussian(np.array(self.mean), self.covariance)
        if not self._before:
            return FilterStep([], after)
        before = Gaussian(np.array(self._before["mean"]), np.array(self._before["covariance"]))
        F = reduce(np.dot, reversed(self._jacobians), _IDENTITY)
        mean, covariance = self._predicted
        return FilterStep([Prediction(before, F, Gaussian(np.array(mean), covariance))], after)

    def notes(self) -> dict[str, Any]:
        """Return the balance as JSON data."""
        return {"mean": self.mean, "covariance": self.covariance.tolist(), "past": vars(self.past)}

    def sd(self, index: int) -> float:
        """Return the standard deviation of one of the unknowns."""
        return math.sqrt(max(self.covariance.item(index, index), 0.0))

    def predict(self, weather: Weather, longest: float = _LONGEST_STEP) -> float:
        """Book some days in steps of at most ``longest``, and return their evapotranspiration."""
        before = self._expected()
        steps = min(math.ceil(weather.days / longest), _MOST_STEPS)
        lost = sum(self._step(weather, 1 / steps) for _ in range(steps))
        # What ``correct`` changes in place, before its update, belongs to the prediction too.
        self._predicted, change = (self.mean, self.covariance), self._expected() - before
        self.past.levels = {name: level + change for name, level in self.past.levels.items()}
        self.past.unread += weather.days
        self.past.supplied += weather.water if self.past.levels else 0.0
        self.past.soaking = _faded(self.past.soaking, weather, _HELD)
        self.past.in_transit = _faded(self.past.in_transit, weather, _TRANSIT)
        return lost

    def correct(self, levels: Mapping[str, float]) -> None:
        """Take the levels that some probes have just read. The others go by the balance."""
        if not levels:
            return
        first = not self.past.levels
        joined = not first and not levels.keys() <= self.past.levels.keys()
        self.past.levels = {name: levels.get(name, old) for name, old in self.past.levels.items()}
        before = self._level() if joined else 0.0
        self.past.levels = {**self.past.levels, **levels}
        level, days = self._level(), self.past.unread
        if joined and self.past.held is not None and self.past.wettest is not None:
            # A probe that joins late changes how the level reads, and not the water in the soil.
            self.past.held, self.past.wettest = (
                self.past.held + level - before,
                self.past.wettest + level - before,
            )
            if self._given.full_known:
                self.covariance[DEPLETION, DEPLETION] += (level - before) ** 2
            else:
                self.mean[FULL] += level - before
        if first and self.past.inherited and not self._given.full_known:
            self.mean[FULL] += level - self._expected()
        elif first:
            self._heed_texture(level)
        elif days < 1:
            # A quick rise beyond the metered water is water that no meter saw.
            rise = level - self._expected() - self.past.soaking - _LEAST_RISE * self._zone.size
            self.covariance[DEPLETION, DEPLETION] += max(rise, 0.0) ** 2
        was_available = self.mean[AVAILABLE]
        slopes = np.array([-self.mean[GAIN], 1, 0, 0, -self.mean[DEPLETION], 1])
        # Readings within a day share their error, so together they weigh as one.
        noise = (_LEVEL_SD * self._zone.size) ** 2 + self.past.in_transit**2
        noise /= min(max(days, 1e-6), 1.0)
        self._update(slopes, level - self._expected(), noise)
        self._heed_wettest(level, days)
        x, typical = self.mean, self._zone.size * self._zone.available
        x[GAIN], x[USE] = min(max(x[GAIN], 0.4), 3.0), min(max(x[USE], 0.3), 2.0)
        x[DEPLETION] = min(max(x[DEPLETION], -self._zone.size), self._zone.size)
        if not self._given.available_known:
            # What has been used was available, and one odd week must not shrink the rest.
            least = max(x[DEPLETION], _LEAST * typical, was_available - _SHRINKING * days * typical)
            x[AVAILABLE] = min(max(x[AVAILABLE], least), _MOST * typical)
        self.past.unread = 0.0

    def fill(self) -> None:
        """Take a person's word that the root zone is at field capacity."""
        # The probes read what they read, so what was learnt of their full level gives way.
        shift = _IDENTITY[DEPLETION].copy()
        if self.past.levels:
            shift[LOCAL if self._given.full_known else FULL] = self.mean[GAIN]
        doubt = self.mean[DEPLETION] ** 2 + (_FIRST_USED_SD * self.mean[AVAILABLE]) ** 2
        self.covariance = self.covariance + doubt * np.outer(shift, shift)
        noise = (_NOTED_FULL_SD * self.mean[AVAILABLE]) ** 2
        self._update(_IDENTITY[DEPLETION], -self.mean[DEPLETION], noise)
        if self.past.wettest is not None:
            self.past.wettest = self.mean[FULL] + _HELD_EXCESS * self.mean[AVAILABLE]

    def _first_guess(self, depletion: float | None) -> tuple[list[float], Array]:
        given, zone = self._given, self._zone
        available = zone.size * zone.available
        sds = [
            _FIRST_USED_SD * available,
            zone.size * (_KNOWN_FULL_SD if given.full_known else _FULL_SD),
            0.0 if given.available_known else _AVAILABLE_SD * available,
            self._use_sd,
            0.0 if given.available_known else math.hypot(_GAIN_SD, _GAIN_SD_BY_REACH * zone.reach),
            self._local_sd,
        ]
        if given.full_known:
            sds[DEPLETION] = 10 * available  # the first reading then tells the depletion outright
        full = zone.size * (zone.capacity if given.full_known else zone.typical_capacity)
        depletion = _FIRST_USED * available if depletion is None else depletion
        return [depletion, full, available, 1.0, 1.0, 0.0], np.diag(np.square(sds))

    def _step(self, weather: Weather, part: float) -> float:
        days, water, demand = (
            part * weather.days,
            part * weather.water,
            part * weather.transpiration,
        )
        depletion, full, available, use, gain, local = self.mean
        span = (1 - self._given.allowed) * available + 1e-9
        stress = min(max((available - depletion) / span, 0.0), 1.0)
        lost = stress * demand + self._evaporate(weather, part)
        # Stress may have begun already, if less is available than is believed.
        doubt = self._given.allowed * self.sd(AVAILABLE) + 1e-9
        begun = (1 + math.erf((depletion - self._given.allowed * available) / doubt / 2**0.5)) / 2
        slope = begun * use * demand / span
        after = max(depletion + use * lost - water, -_MOST_EXCESS * self._zone.size)
        kept = math.exp(-days / _DRAINING) if after < 0 else 1.0
        lasting, lingering = math.exp(-days / _USE_MEMORY), math.exp(-days / _LOCAL_MEMORY)
        self.mean = [
            kept * after,
            full,
            available,
            1 + lasting * (use - 1),
            gain,
            lingering * local,
        ]

        F = _IDENTITY.copy()
        F[DEPLETION, :GAIN] = (
            kept * max(1 - slope, 0.0), 0, kept * slope * depletion / available, kept * lost,
        )  # fmt: skip
        F[USE, USE], F[LOCAL, LOCAL] = lasting, lingering
        self._jacobians.append(F)
        unforeseen = days * (_METERED_SD if weather.metered else _UNMETERED_SD) ** 2
        self.covariance = F.dot(self.covariance).dot(F.T)
        self.covariance.flat[::7] += (
            unforeseen + _WATER_VARIANCE * water + part * weather.water_sd**2,
            0.0 if self._given.full_known else days * (_FULL_DRIFT * self._zone.size) ** 2,
            0.0,
            self._use_sd**2 * (1 - lasting**2),
            0.0,
            self._local_sd**2 * (1 - lingering**2),
        )
        return float(use * lost)

    def _evaporate(self, weather: Weather, part: float) -> float:
        """Return what the surface layer gives up, which falls as it dries (FAO-56, 74 and 77)."""
        dried = max(self.past.surface - part * weather.water, 0.0)
        share = min((_EVAPORABLE - dried) / (_EVAPORABLE - _READILY_EVAPORABLE), 1.0)
        lost = min(share * part * weather.evaporation, _EVAPORABLE - dried)
        exposed = weather.evaporation / (weather.evaporation + weather.transpiration) if lost else 1
        self.past.surface = min(dried + lost / math.sqrt(exposed), _EVAPORABLE)
        return lost

    def _heed_texture(self, level: float) -> None:
        """Believe that the soil is dry if the first level is below the texture's wilting point."""
        available = self.mean[AVAILABLE]
        used = min(_FIRST_USED + 3 * ((self.mean[FULL] - level) / available - 1), 1.0)
        if used > _FIRST_USED:
            self.mean[DEPLETION] = max(self.mean[DEPLETION], used * available)

    def _heed_wettest(self, level: float, days: float) -> None:
        """Draw ``full`` towards the wettest level held, by as much as water has been supplied."""
        before = level if self.past.held is None else self.past.held
        self.past.held = before - (level - before) * math.expm1(-days / _HELD)
        self.past.wettest = max(
            self.past.held, level if self.past.wettest is None else self.past.wettest
        )
        # Water that no meter saw shows as a rise.
        supplied, self.past.supplied = max(self.past.supplied, self.past.held - before), 0.0
        if supplied > 1e-6 and not self._given.full_known:
            available = self._zone.size * self._zone.available
            gap = self.past.wettest - _HELD_EXCESS * available - self.mean[FULL]
            self._update(_IDENTITY[FULL], gap, (_HELD_SD * available) ** 2 * available / supplied)

    def _update(self, slopes: Array, innovation: float, noise: float) -> None:
        cross = self.covariance.dot(slopes)
        variance = cross.dot(slopes) + noise
        self.mean = (self.mean + cross * (innovation / variance)).tolist()
        self.covariance = self.covariance - cross[:, None] * cross / variance

    def _expected(self) -> float:
        depletion, full, _, _, gain, local = self.mean
        return float(full - gain * depletion + local)

    def _level(self) -> float:
        shares = [self._zone.shares[name] + 1e-9 for name in sorted(self.past.levels)]
        levels = [self.past.levels[name] for name in sorted(self.past.levels)]
        return sum(s * level for s, level in zip(shares, levels, strict=True)) / sum(shares)


def _faded(water: float, weather: Weather, memory: float) -> float:
    """Return what is left of earlier and of new water, if it fades by e in ``memory`` days."""
    if not (memories := weather.days / memory):
        return water
    return water * math.exp(-memories) - weather.water * math.expm1(-memories) / memories
