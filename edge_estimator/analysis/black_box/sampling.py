"""Resamples sensors' readings onto one even grid of times, with NaN in the gaps."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edge_estimator.analysis.black_box.transforms import Transformed
from edge_estimator.analysis.findings import duration
from edge_estimator.ingest.reading import SECOND, Reading, iso
from edge_estimator.models.terms import Array, Quantity, Role
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.inputs import CounterState, count

_AMOUNTS = Role.AMOUNT, Role.COUNTER, Role.STEADY_AMOUNT, Role.HOURLY_RATE
_MAX_SAMPLES = 200_000
_OVERDUE = 1.5
"""A sensor is silent once this many of its usual spacings have passed."""


@dataclass(frozen=True)
class Signal:
    """One sensor's value at each sample ``[k]``."""

    name: str
    unit: str
    values: Array


@dataclass(frozen=True)
class Sampled:
    """A response and what may drive it, every ``interval`` seconds."""

    interval: float
    response: Signal
    inputs: Sequence[Signal]
    notes: Sequence[str] = ()


def sample(
    site: SiteSettings,
    readings: Iterable[Reading],
    response: str,
    inputs: Sequence[str],
    interval: float | None = None,
) -> Sampled:
    """Resample over the response's record, by default at its usual spacing. Raises InputError.

    An input is a sensor's name or a function of it, which is applied after resampling.
    """
    causes = {text: Transformed.parse(text) for text in inputs}
    names = dict.fromkeys([response, *(cause.sensor for cause in causes.values())])
    series, notes = _plausible(site, readings, list(names))
    times = series[response][0]
    if len(times) < 2:
        raise InputError(f"sensor {response} has fewer than two usable readings; check its column")
    spacing = _spacing(times)
    interval = interval or spacing
    if interval < spacing / _OVERDUE:
        raise InputError(
            f"--interval: {response} is read only every {duration(spacing)}; give at least that"
        )
    if (steps := round((times[-1] - times[0]) / interval)) > _MAX_SAMPLES:
        first, last = (iso(round(time * SECOND)) for time in times[[0, -1]])
        raise InputError(
            f"from {first} to {last} there are over {_MAX_SAMPLES:,} samples of "
            f"{duration(interval)}; give a longer --interval or a shorter record"
        )
    edges = times[0] + interval * np.arange(-1.0, steps + 1)

    def signal(name: str) -> Signal:
        quantity, (at, values) = site.sources[name].quantity, series[name]
        if len(at) < 2:
            return Signal(name, quantity.unit, np.full(steps + 1, np.nan))
        if quantity.role in _AMOUNTS:
            each = "" if quantity.role is Role.HOURLY_RATE else f" every {duration(interval)}"
            return Signal(name, quantity.unit + each, _amounts(quantity, at, values, edges))
        # Half a spacing of slack keeps readings whose stamps jitter in their own samples.
        return Signal(name, quantity.unit, _levels(at, values, edges + min(spacing, interval) / 2))

    signals = []
    for text, cause in causes.items():
        plain = signal(cause.sensor)
        signals.append(Signal(text, cause.unit(plain.unit), values := cause(plain.values)))
        if np.isnan(values).all() and not np.isnan(plain.values).all():
            low, high = np.nanmin(plain.values), np.nanmax(plain.values)
            raise InputError(
                f"--input: {text} has no value, as {cause.sensor} is between {low:g} and {high:g} "
                f"{plain.unit}; try another function"
            )
        if lost := np.isnan(values).sum() - np.isnan(plain.values).sum():
            notes.append(f"Samples at which {text} has no value count as gaps: {lost:,} in all.")
    return Sampled(interval, signal(response), signals, notes)


def _plausible(
    site: SiteSettings, readings: Iterable[Reading], names: Sequence[str]
) -> tuple[Mapping[str, tuple[Array, Array]], list[str]]:
    """Return each sensor's Unix times and values within its limits, and notes on the others."""
    found = defaultdict(list)
    for sensor, time, value in readings:
        if sensor in names:
            found[sensor].append((time / SECOND, value))
    series, notes = {}, []
    for name in names:
        quantity, (times, values) = site.sources[name].quantity, np.reshape(found[name], (-1, 2)).T
        low, high = quantity.limits
        kept = (low <= values) & (values <= high)
        series[name] = times[kept], values[kept]
        if dropped := np.count_nonzero(~kept):
            limits = f"{low:g} to {high:g} {quantity.unit}"
            notes.append(f"Readings of {name} outside {limits} count as gaps: {dropped:,} in all.")
    return series, notes


def _spacing(times: Array) -> float:
    """Return the usual time between readings. It is a mean, as a median would drift with jitter."""
    gaps = np.diff(times)
    usual = np.quantile(gaps, 0.5, method="lower")
    return float(gaps[np.abs(gaps - usual) < usual / 2].mean())


def _levels(times: Array, values: Array, edges: Array) -> Array:
    """Return the means between edges. A sensor slower than the grid holds its last reading."""
    seen, spacing = np.searchsorted(times, edges, side="right"), _spacing(times)
    latest = np.maximum(seen[1:] - 1, 0)
    fresh = (seen[1:] > 0) & (edges[1:] - times[latest] < _OVERDUE * spacing)
    slow = spacing > _OVERDUE * (edges[1] - edges[0])
    counts = np.diff(seen)
    sums = np.bincount(
        np.repeat(np.arange(len(counts)), counts), values[seen[0] : seen[-1]], len(counts)
    )
    held = np.where(fresh & slow, values[latest], np.nan)
    return np.where(counts > 0, sums / np.maximum(counts, 1), held)


def _amounts(quantity: Quantity, times: Array, values: Array, edges: Array) -> Array:
    """Return the amounts between edges, spreading each reading over the time since the last."""
    gaps, amounts = np.diff(times), values[1:]
    if quantity.role is Role.HOURLY_RATE:
        amounts = amounts * gaps / (edges[1] - edges[0])  # the sum is then the mean rate
    elif quantity.role is Role.COUNTER:
        counter, amounts = CounterState(values[0]), np.empty(len(gaps))
        for at, (total, gap) in enumerate(zip(values[1:].tolist(), gaps.tolist(), strict=True)):
            counter, amounts[at] = count(counter, total, round(gap * SECOND), quantity.steepest)

    def between_edges(parts: Array) -> Array:
        return np.asarray(np.diff(np.interp(edges, times, np.append(0.0, parts.cumsum()))))

    timely = gaps <= max(_OVERDUE * _spacing(times), quantity.valid_for)
    covered = between_edges(gaps * timely) > 0.9 * np.diff(edges)
    return np.where(covered, between_edges(amounts * timely), math.nan)
