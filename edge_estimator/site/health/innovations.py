"""Tests each reading against the filter's prediction, and the filter against all of them.

A reading's *test ratio* is its squared innovation over the square of a gate, so it fails above 1.
A sensor's *misfit* is a running mean of like ratios, of which each counts for at most 1. It rests
mainly on what is left after the update: a filter that is surprised by its readings but follows them
is only a rough one, while one that no longer heeds them has diverged.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from edge_estimator.estimators.protocol import Update
from edge_estimator.models.protocol import Model, StepError, first_guess

_GATE = 5.0
"""The gate in standard deviations. It is at least what the quantity's habits call a jump."""
_WEIGHT, _SURPRISE = 0.2, 0.25
"""A reading's weight in the misfit, and the share of its test ratio that counts in any case."""
_FITS, _DIVERGED, _DISSENTS = 0.2, 0.3, 0.6
"""Misfits: of a filter or sensor that fits, of all sensors on average, and of a single one."""
_RESET_AFTER = 10
"""A diverged filter starts afresh after so many samples, and again after each doubling."""


class Fit(NamedTuple):
    """How well the filter has lately predicted its sensors."""

    misfits: Mapping[str, float] = MappingProxyType({})
    diverged: int = 0
    """For how many samples the filter has been diverged."""
    outvoted: Sequence[str] = ()
    """The sensors whose latest reading was left out in favour of a twin."""

    @property
    def dissenting(self) -> list[str]:
        """The sensors that the filter keeps failing to predict."""
        return [name for name, misfit in self.misfits.items() if misfit > _DISSENTS]

    def after(
        self, ratios: Mapping[str, float], residuals: Mapping[str, float], in_use: Sequence[str]
    ) -> "Fit":
        """Return the fit after a sample. A sensor that is not ``in_use`` is forgotten."""
        misfits = {name: self.misfits[name] for name in in_use if name in self.misfits}
        for name, residual in residuals.items():
            misfit, latest = (
                misfits.get(name, 0.0),
                max(residual, _SURPRISE * ratios.get(name, 0.0)),
            )
            misfits[name] = misfit + _WEIGHT * (min(latest, 1.0) - misfit)
        diverged = sum(misfits.values()) > (_FITS if self.diverged else _DIVERGED) * len(misfits)
        return Fit(misfits, self.diverged + bool(residuals) if diverged else 0, self.outvoted)

    def check(self, residuals: Mapping[str, float]) -> None:
        """Raise Diverged if a fresh start is due. If one does not help, they grow rarer."""
        rounds, rest = divmod(self.diverged, _RESET_AFTER)
        unheeded = 2 * sum(ratio > _FITS for ratio in residuals.values()) > len(residuals)
        if not rest and rounds.bit_count() == 1 and unheeded:
            raise Diverged(f"the sensors disagreed with it for {self.diverged} samples")


class Diverged(StepError):
    """Raised for a filter that no longer heeds its readings, and must start afresh."""


class InnovationTest:
    """Tests the measuring sensors of a model, given without what is learnt."""

    def __init__(self, model: Model) -> None:
        self._model, self._names = model, [sensor.name for sensor in model.measuring]
        habits = [model.quantities[sensor.quantity].habits for sensor in model.measuring]
        self._jumps = [(h.jump, h.relative) if h else (0.0, 0.0) for h in habits]

    def ratio(self, index: int, reading: float, innovation: float, sd: float) -> float:
        """Return the test ratio of a reading of the sensor at ``index``."""
        jump, relative = self._jumps[index]
        gate, least = _GATE * sd, jump + relative * abs(reading) + 1e-100
        size = innovation / (gate if gate > least else least)
        return size * size

    def ratios(self, readings: Sequence[float], update: Update) -> dict[str, float]:
        """Return the test ratio of each reading that an update used."""
        rows = zip(readings, update.innovation.tolist(), update.variance.tolist(), strict=True)
        return {
            self._names[index]: self.ratio(index, reading, innovation, math.sqrt(abs(variance)))
            for index, (reading, innovation, variance) in enumerate(rows)
            if math.isfinite(innovation)
        }

    def vote(self, fit: Fit, ratios: Mapping[str, float], exempt: Collection[str]) -> list[str]:
        """Return the sensors that failed at their last reading while a twin passes well."""
        out = [name for name in fit.outvoted if name not in ratios]
        if failing := [name for name, ratio in ratios.items() if ratio > 1 and name not in exempt]:
            known = {**fit.misfits, **ratios}
            out += [n for n in failing if any(known.get(t, 1.0) < _FITS for t in self._twins[n])]
        return out

    def residuals(
        self, readings: Sequence[float], expected: list[float], noise: Sequence[float]
    ) -> dict[str, float]:
        """Return the ratios of what the readings in use differ from the corrected estimate."""
        rows = zip(self._names, readings, expected, noise, strict=True)
        return {
            name: self.ratio(index, reading, reading - estimate, sd)
            for index, (name, reading, estimate, sd) in enumerate(rows)
            if not math.isnan(reading)
        }

    @cached_property
    def _twins(self) -> dict[str, list[str]]:
        """Each sensor's twins: those for which the model predicts the same in any state."""
        prior = first_guess(self._model)
        draws = np.random.default_rng(0).standard_normal((3, len(prior.mean)))
        states = prior.mean + 0.1 * draws * np.sqrt(np.diagonal(prior.covariance))
        read = dict(zip(self._names, np.asarray(self._model.observe(states)).T, strict=True))
        return {
            name: [n for n in read if n != name and np.ptp(own) and (read[n] == own).all()]
            for name, own in read.items()
        }
