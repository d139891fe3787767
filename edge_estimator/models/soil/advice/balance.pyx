# cython: infer_types=True
"""FAO-56's water balance of the root zone, as a Kalman filter that the probes correct.

    d depletion / dt = use (Ks Kcb + Ke) ET0 - rain - irrigation + drainage
    the probes' level = full - gain depletion + local

The balance is the field's, and rain enters it as it was measured. What the probes alone show goes
into ``gain`` and ``local``. Water above ``full`` drains within days, so each wetting that the
probes keep, or fail to keep, tells where ``full`` lies. Amounts are in mm and times in days.
"""

import numpy as np

from libc.math cimport NAN, ceil, erf, exp, expm1, hypot, isnan, sqrt

from edge_estimator.models.review import FilterStep, Prediction
from edge_estimator.models.terms import Gaussian

cpdef enum:
    DEPLETION, FULL, AVAILABLE, USE, GAIN, LOCAL, UNKNOWNS

ctypedef double Vector[6]
ctypedef double Matrix[6][6]

# First guesses and their errors. docs/results/field-soil.md says how the sizes were chosen.
cdef double FIRST_USED = 0.2, FIRST_USED_SD = 0.3  # of the available water
cdef double FULL_SD = 0.08, KNOWN_FULL_SD = 0.003  # m3/m3
cdef double AVAILABLE_SD = 0.35  # of itself
# The limits of the available water, and how much it may fall in a day, as shares of the first.
cdef double LEAST = 0.5, MOST = 1.6, SHRINKING = 0.005
cdef double CROP_USE_SD = 0.1, UNKNOWN_USE_SD = 0.3, USE_MEMORY = 100.0
# Probes that are far from much of the root zone stand for it less well.
cdef double GAIN_SD = 0.1, GAIN_SD_BY_REACH = 0.3
cdef double LOCAL_SD = 0.006, LOCAL_SD_BY_REACH = 0.045, LOCAL_MEMORY = 14.0  # m3/m3, and days
# What a day adds.
cdef double METERED_SD = 3.5, UNMETERED_SD = 8.0  # mm
cdef double WATER_VARIANCE = 6.0  # mm2 for each mm of water, which may run off or miss the probes
cdef double TRANSIT = 0.25  # days
cdef double LEAST_RISE = 0.008  # m3/m3
cdef double FULL_DRIFT = 0.00015, LEVEL_SD = 0.003  # m3/m3
cdef double DRAINING = 1.1  # days in which water above field capacity falls by a factor e
# Fields get filled now and then, so the wettest level that has lasted HELD days is a reading of
# ``full``. These are its error and its excess, once one available water has been supplied.
cdef double HELD = 2.0, HELD_SD = 0.16, HELD_EXCESS = 0.08
cdef double NOTED_FULL_SD = 0.04  # of the available water
cdef double MOST_EXCESS = 0.4  # m3/m3 above field capacity, beyond which water runs off
cdef double EVAPORABLE = 22.0, READILY_EVAPORABLE = 9.0  # mm at the surface (FAO-56, table 19)
cdef double LONGEST_STEP = 0.25, MOST_STEPS = 120


cdef struct Spell:  # a ``Weather``
    double days, water, transpiration, evaporation, water_sd
    bint metered


cdef struct State:
    Vector x
    Matrix P


cdef class Balance:
    """One site's balance. ``notes`` stores it between samples."""

    cdef object zone, before
    cdef double size, typical, allowed, use_sd, local_sd  # ``typical`` is the available water
    cdef bint full_known, available_known
    cdef State now, predicted
    cdef Matrix jacobian       # of all the steps since the notes

    cdef bint inherited        # whether it began from an earlier estimate, and not the texture
    cdef dict levels           # each probe's last level, moved on by the balance since
    cdef double surface        # the mm that have evaporated from the surface layer
    cdef double unread         # the days since a probe was read
    cdef double supplied       # the water since then
    cdef double held           # the level of the last days, or NaN before the first reading
    cdef double highest        # the highest that this has been
    cdef double soaking        # the water of the last days, which may yet raise the probes
    cdef double in_transit     # that of the last hours, of which they may show any part or none

    def __init__(self, given, notes, depletion=None):
        """Go on from ``notes``, or else begin anew from a ``depletion`` if one is known."""
        self.zone, self.allowed, crop_known, self.full_known, self.available_known = given
        self.before, self.size = notes, self.zone.size
        self.typical = self.size * self.zone.available
        self.use_sd = CROP_USE_SD if crop_known else UNKNOWN_USE_SD
        self.local_sd = self.size * (LOCAL_SD + LOCAL_SD_BY_REACH * self.zone.reach**2)
        if notes:
            self.now.x, self.now.P = notes["mean"], notes["covariance"]
        else:
            self.guess(depletion)
        self.predicted = self.now
        identity(self.jacobian)
        past = notes["past"] if notes else {"inherited": depletion is not None}
        self.inherited, self.levels = past["inherited"], dict(past.get("levels", ()))
        self.surface, self.unread = past.get("surface", READILY_EVAPORABLE), past.get("unread", 1.0)
        self.held, self.highest = or_nan(past.get("held")), or_nan(past.get("wettest"))
        self.supplied, self.soaking = past.get("supplied", 0.0), past.get("soaking", 0.0)
        self.in_transit = past.get("in_transit", 0.0)

    @property
    def mean(self):
        """The unknowns."""
        return self.now.x

    @property
    def sds(self):
        """Their standard deviations."""
        return [self.sd(index) for index in range(UNKNOWNS)]

    @property
    def wettest(self):
        """The highest level that the probes have held, if they have been read."""
        return or_none(self.highest)

    def notes(self):
        """Return the balance as JSON data."""
        past = {
            "inherited": self.inherited, "levels": self.levels.copy(), "surface": self.surface,
            "unread": self.unread, "supplied": self.supplied, "held": or_none(self.held),
            "wettest": self.wettest, "soaking": self.soaking, "in_transit": self.in_transit,
        }
        return {"mean": self.now.x, "covariance": self.now.P, "past": past}

    def last_step(self):
        """Return how the balance came from its notes to where it is."""
        after = gaussian(self.now.x, self.now.P)
        if not self.before:
            return FilterStep([], after)
        before = gaussian(self.before["mean"], self.before["covariance"])
        predicted = gaussian(self.predicted.x, self.predicted.P)
        return FilterStep([Prediction(before, np.array(self.jacobian), predicted)], after)

    def predict(self, weather, double longest=LONGEST_STEP):
        """Book some days in steps of at most ``longest``, and return their evapotranspiration."""
        cdef Spell w
        w.days, w.water, w.transpiration, w.evaporation, w.metered, w.water_sd = weather
        cdef double before = self.expected(), lost = 0.0
        cdef int steps = <int>min(ceil(w.days / longest), MOST_STEPS)
        for _ in range(steps):
            lost += self.step(w, 1.0 / steps)
        self.predicted = self.now
        for name, level in self.levels.items():
            self.levels[name] = level + (self.expected() - before)
        self.unread += w.days
        self.supplied += w.water if self.levels else 0.0
        self.soaking = faded(self.soaking, w, HELD)
        self.in_transit = faded(self.in_transit, w, TRANSIT)
        return lost

    def correct(self, dict levels):
        """Take the levels that some probes have just read. The others go by the balance."""
        if not levels:
            return
        cdef double* x = &self.now.x[0]
        cdef double days = self.unread, level = self.take(levels), was_available = x[AVAILABLE]
        self.predicted = self.now  # what taking the levels has changed belongs to the prediction
        cdef Vector slopes = [-x[GAIN], 1, 0, 0, -x[DEPLETION], 1]
        # Readings within a day share their error, so together they weigh as one.
        cdef double noise = (LEVEL_SD * self.size) ** 2 + self.in_transit**2
        self.update(slopes, level - self.expected(), noise / clip(days, 1e-6, 1.0))
        self.heed_wettest(level, days)
        x[GAIN], x[USE] = clip(x[GAIN], 0.4, 3.0), clip(x[USE], 0.3, 2.0)
        x[DEPLETION] = clip(x[DEPLETION], -self.size, self.size)
        # What has been used was available, and one odd week must not shrink the rest.
        cdef double least = max(
            x[DEPLETION], LEAST * self.typical, was_available - SHRINKING * days * self.typical
        )
        if not self.available_known:
            x[AVAILABLE] = clip(x[AVAILABLE], least, MOST * self.typical)
        self.unread = 0.0

    def fill(self):
        """Take a person's word that the root zone is at field capacity."""
        cdef double* x = &self.now.x[0]
        cdef Vector shift = [1, 0, 0, 0, 0, 0], slopes = [1, 0, 0, 0, 0, 0]
        # The probes read what they read, so what was learnt of their full level gives way.
        if self.levels:
            shift[(LOCAL if self.full_known else FULL)] = x[GAIN]
        cdef double doubt = x[DEPLETION] ** 2 + (FIRST_USED_SD * x[AVAILABLE]) ** 2
        add_outer(self.now.P, shift, doubt)
        self.update(slopes, -x[DEPLETION], (NOTED_FULL_SD * x[AVAILABLE]) ** 2)
        if not isnan(self.highest):
            self.highest = x[FULL] + HELD_EXCESS * x[AVAILABLE]

    cdef guess(self, depletion):
        zone, available = self.zone, self.typical
        sds = [
            # With a known capacity, the first reading tells the depletion outright.
            (10 if self.full_known else FIRST_USED_SD) * available,
            self.size * (KNOWN_FULL_SD if self.full_known else FULL_SD),
            0.0 if self.available_known else AVAILABLE_SD * available,
            self.use_sd,
            0.0 if self.available_known else hypot(GAIN_SD, GAIN_SD_BY_REACH * zone.reach),
            self.local_sd,
        ]
        full = self.size * (zone.capacity if self.full_known else zone.typical_capacity)
        depletion = FIRST_USED * available if depletion is None else depletion
        self.now.x = [depletion, full, available, 1.0, 1.0, 0.0]
        self.now.P = np.diag(np.square(sds)).tolist()

    cdef double step(self, Spell w, double part) except *:
        cdef double* x = &self.now.x[0]
        cdef double days = part * w.days, water = part * w.water, demand = part * w.transpiration
        cdef double depletion = x[DEPLETION], available = x[AVAILABLE], use = x[USE]
        cdef double span = (1 - self.allowed) * available + 1e-9
        cdef double stress = clip((available - depletion) / span, 0.0, 1.0)
        cdef double lost = stress * demand + self.evaporate(w, part)
        # Stress may have begun already, if less is available than is believed.
        cdef double doubt = self.allowed * self.sd(AVAILABLE) + 1e-9
        cdef double begun = (1 + erf((depletion - self.allowed * available) / doubt / sqrt(2))) / 2
        cdef double slope = begun * use * demand / span
        cdef double after = max(depletion + use * lost - water, -MOST_EXCESS * self.size)
        cdef double kept = exp(-days / DRAINING) if after < 0 else 1.0
        cdef double lasting = exp(-days / USE_MEMORY), lingering = exp(-days / LOCAL_MEMORY)
        x[DEPLETION], x[USE] = kept * after, 1 + lasting * (use - 1)
        x[LOCAL] *= lingering

        cdef Matrix F
        identity(F)
        F[DEPLETION][:GAIN] = [
            kept * max(1 - slope, 0.0), 0, kept * slope * depletion / available, kept * lost
        ]
        F[USE][USE], F[LOCAL][LOCAL] = lasting, lingering
        cdef double unforeseen = days * (METERED_SD if w.metered else UNMETERED_SD) ** 2
        cdef Vector noise = [
            unforeseen + WATER_VARIANCE * water + part * w.water_sd**2,
            0.0 if self.full_known else days * (FULL_DRIFT * self.size) ** 2,
            0.0,
            self.use_sd**2 * (1 - lasting**2),
            0.0,
            self.local_sd**2 * (1 - lingering**2),
        ]
        propagate(F, self.now.P, noise)
        multiply(F, self.jacobian)
        return use * lost

    cdef double evaporate(self, Spell w, double part) except *:
        """Return what the surface layer gives up, which falls as it dries (FAO-56, 74 and 77)."""
        cdef double dried = max(self.surface - part * w.water, 0.0)
        cdef double share = min((EVAPORABLE - dried) / (EVAPORABLE - READILY_EVAPORABLE), 1.0)
        cdef double lost = min(share * part * w.evaporation, EVAPORABLE - dried)
        cdef double exposed = w.evaporation / (w.evaporation + w.transpiration) if lost else 1.0
        self.surface = min(dried + lost / sqrt(exposed), EVAPORABLE)
        return lost

    cdef double take(self, dict levels) except *:
        """Return the level with some new readings, and allow for what it shows before an update."""
        cdef double* x = &self.now.x[0]
        cdef bint first = not self.levels
        cdef bint joined = not first and not levels.keys() <= self.levels.keys()
        for name in self.levels.keys() & levels.keys() if joined else ():
            self.levels[name] = levels[name]
        cdef double before = self.level() if joined else 0.0
        self.levels.update(levels)
        cdef double level = self.level(), rise
        if joined and not isnan(self.held):
            # A probe that joins late changes how the level reads, and not the water in the soil.
            self.held, self.highest = self.held + level - before, self.highest + level - before
            if self.full_known:
                self.now.P[DEPLETION][DEPLETION] += (level - before) ** 2
            else:
                x[FULL] += level - before
        if first and self.inherited and not self.full_known:
            x[FULL] += level - self.expected()
        elif first:
            self.heed_texture(level)
        elif self.unread < 1:
            # A quick rise beyond the metered water is water that no meter saw.
            rise = level - self.expected() - self.soaking - LEAST_RISE * self.size
            self.now.P[DEPLETION][DEPLETION] += max(rise, 0.0) ** 2
        return level

    cdef heed_texture(self, double level):
        """Believe that the soil is dry if the first level is below the texture's wilting point."""
        cdef double* x = &self.now.x[0]
        cdef double available = x[AVAILABLE]
        cdef double used = min(FIRST_USED + 3 * ((x[FULL] - level) / available - 1), 1.0)
        if used > FIRST_USED:
            x[DEPLETION] = max(x[DEPLETION], used * available)

    cdef heed_wettest(self, double level, double days):
        """Draw ``full`` towards the wettest level held, by as much as water has been supplied."""
        cdef double before = level if isnan(self.held) else self.held
        self.held = before - (level - before) * expm1(-days / HELD)
        self.highest = max(self.held, level if isnan(self.highest) else self.highest)
        # Water that no meter saw shows as a rise.
        cdef double supplied = max(self.supplied, self.held - before)
        cdef double gap = self.highest - HELD_EXCESS * self.typical - self.now.x[FULL]
        cdef Vector slopes = [0, 1, 0, 0, 0, 0]
        self.supplied = 0.0
        if supplied > 1e-6 and not self.full_known:
            self.update(slopes, gap, (HELD_SD * self.typical) ** 2 * self.typical / supplied)

    cdef update(self, Vector slopes, double innovation, double noise):
        cdef Vector cross
        cdef int i
        for i in range(UNKNOWNS):
            cross[i] = dot(self.now.P[i], slopes)
        cdef double variance = dot(cross, slopes) + noise
        for i in range(UNKNOWNS):
            self.now.x[i] += cross[i] * (innovation / variance)
        add_outer(self.now.P, cross, -1 / variance)

    cdef double sd(self, int index) noexcept:
        return sqrt(max(self.now.P[index][index], 0.0))

    cdef double expected(self) noexcept:
        cdef double* x = &self.now.x[0]
        return x[FULL] - x[GAIN] * x[DEPLETION] + x[LOCAL]

    cdef double level(self) except *:
        cdef double total = 0.0, shares = 0.0, share
        for name in sorted(self.levels):
            share = self.zone.shares[name] + 1e-9
            total, shares = total + share * self.levels[name], shares + share
        return total / shares


cdef double faded(double water, Spell w, double memory) except *:
    """Return what is left of earlier and of new water, if it fades by e in ``memory`` days."""
    cdef double memories = w.days / memory
    return water * exp(-memories) - w.water * expm1(-memories) / memories if memories else water


cdef double clip(double number, double lowest, double highest) noexcept:
    return min(max(number, lowest), highest)


cdef double or_nan(number) except *:
    return NAN if number is None else number


cdef or_none(double number):
    return None if isnan(number) else number


cdef gaussian(mean, covariance):
    return Gaussian(np.array(mean), np.array(covariance))


cdef double dot(const Vector a, const Vector b) noexcept:
    cdef double total = 0.0
    for i in range(UNKNOWNS):
        total += a[i] * b[i]
    return total


cdef void identity(Matrix A) noexcept:
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            A[i][j] = i == j


cdef void add_outer(Matrix P, const Vector v, double factor) noexcept:
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            P[i][j] += factor * (v[i] * v[j])


cdef void multiply(Matrix F, Matrix A) noexcept:
    """Replace A with F A."""
    cdef Vector column
    for j in range(UNKNOWNS):
        for i in range(UNKNOWNS):
            column[i] = A[i][j]
        for i in range(UNKNOWNS):
            A[i][j] = dot(F[i], column)


cdef void propagate(Matrix F, Matrix P, const Vector noise) noexcept:
    """Replace P with F P F' + diag(noise)."""
    cdef Vector row
    multiply(F, P)
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            row[j] = P[i][j]
        for j in range(UNKNOWNS):
            P[i][j] = dot(row, F[j])
        P[i][i] += noise[i]
