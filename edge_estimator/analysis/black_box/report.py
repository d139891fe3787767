"""Reports a black box as tables, text and plots: what drives a sensor, how late and how much."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_estimator.analysis.black_box.fit import OWN, Data, Fit, Term, least_squares
from edge_estimator.analysis.black_box.sampling import Sampled
from edge_estimator.analysis.black_box.selection import (
    DOUBTFUL,
    MAX_TERMS,
    Selection,
    deviations,
    lags_of,
    select,
)
from edge_estimator.analysis.correlation import (
    Correlogram,
    cross_correlation,
    prewhitened_correlation,
)
from edge_estimator.analysis.findings import Cell, Findings, Panel, Series, Table, duration
from edge_estimator.settings.errors import InputError

Row = Mapping[str, Cell]
_MIN_ROWS = 30
_DEFAULT_MAX_LAG = 24
_MAX_ELEMENTS = 30_000_000
"""The limit on the lagged inputs' values, which are all in memory at once."""
_ALPHA = 0.01
"""The chance that an unrelated input's correlation is called significant, at any lag."""
_POOR_FIT = 50.0
"""A fit that explains less than this percentage of the variance is called poor."""
_PLOT_POINTS = 100
_PLOTTED_TERMS = 3


def findings(site: str, sampled: Sampled, longest_lag: int | None = None) -> Findings:
    """Correlate, select, fit and prune. Raises InputError if the record is not enough for that."""
    sampled, y = _usable(sampled), sampled.response.values
    if longest_lag is None:
        longest_lag = min(_DEFAULT_MAX_LAG, len(y) // 10)
    selection = select(_data(sampled, longest_lag))
    lags = range(-longest_lag, longest_lag + 1)
    raw = [cross_correlation(u.values, y, lags) for u in sampled.inputs]
    white = [prewhitened_correlation(u.values, y, lags) for u in sampled.inputs]
    correlations = [
        {"input": u.name, **_correlation(*pair)}
        for u, *pair in zip(sampled.inputs, raw, white, strict=True)
    ]
    tables = {
        "correlations": Table("Cross-correlation; lags are in samples", correlations),
        "orders": Table("The best model of each order", list(_orders(sampled, selection))),
        "terms": Table("Coefficients", list(_terms(sampled, selection))),
        "effects": Table("What a lasting change does", list(_effects(sampled, selection.fit))),
        "fit": Table("The fit", [_quality(sampled, selection.fit)]),
    }
    name, interval = sampled.response.name, duration(sampled.interval)
    return Findings(
        f"A black box of {name} at {site}, sampled every {interval}",
        [*_summary(sampled, selection.fit, tables), *sampled.notes],
        tables,
        panels=_panels(sampled, selection.fit, raw, white),
    )


def _usable(sampled: Sampled) -> Sampled:
    """Drop the inputs that are mostly silent or constant, with a note for each."""
    y, notes, inputs = sampled.response.values, list(sampled.notes), []
    if not np.nanmax(y, initial=-math.inf) > np.nanmin(y, initial=math.inf):
        raise InputError(
            f"sensor {sampled.response.name} does not vary from sample to sample; "
            "give another --response, a shorter --interval or a longer record"
        )
    for signal in sampled.inputs:
        known = signal.values[np.isfinite(y + signal.values)]
        if len(known) < np.isfinite(y).sum() / 2:
            notes.append(f"{signal.name} is left out: it is silent for most of the record.")
        elif np.ptp(known) <= 1e-9 * np.abs(known).max():
            notes.append(f"{signal.name} is left out: it never changes.")
        else:
            inputs.append(signal)
    if not inputs:
        raise InputError(f"no input is usable; name another with --input. {' '.join(notes)}")
    return replace(sampled, inputs=inputs, notes=notes)


def _data(sampled: Sampled, longest_lag: int) -> Data:
    y, inputs = sampled.response.values, [signal.values for signal in sampled.inputs]
    if len(y) * len(inputs) * (longest_lag + 1) > _MAX_ELEMENTS:
        raise InputError(
            f"{len(y):,} samples of {len(inputs)} inputs at {longest_lag + 1} lags are too many; "
            "give a longer --interval, a smaller --max-lag or fewer inputs"
        )
    data, needed = Data.of(y, inputs, longest_lag), max(_MIN_ROWS, 8 * len(inputs), longest_lag)
    if len(data.rows) < needed:
        raise InputError(
            f"the record is too short or has too many gaps: {len(data.rows)} of its {len(y):,} "
            f"samples have a known past, and {needed} are needed; give a longer record, a smaller "
            "--max-lag or fewer inputs, or bridge its gaps with a longer --interval"
        )
    if not np.ptp(data.y[data.rows]):
        raise InputError(
            f"sensor {sampled.response.name} varies only where its inputs' past is unknown; "
            "give a longer record or a smaller --max-lag"
        )
    return data


def _correlation(raw: Correlogram, white: Correlogram) -> Row:
    peak, white_peak = (int(np.abs(c.scores).argmax()) for c in (raw, white))
    clear = white.lags[np.abs(white.scores) > white.threshold(_ALPHA)].tolist()
    return {
        "peak": raw.values[peak],
        "peak_lag": int(raw.lags[peak]),
        "prewhitened_peak": white.values[white_peak],
        "prewhitened_peak_lag": int(white.lags[white_peak]),
        "significant": bool(clear),
        "first_significant_lag": min((lag for lag in clear if lag >= 0), default=None),
    }


def _orders(sampled: Sampled, selection: Selection) -> Iterator[Row]:
    best = min(fit.score for fit in selection.orders.values())
    for order, fit in selection.orders.items():
        runs = [
            f"{u.name} {_format_lags(lags_of(fit, at))}"
            for at, u in enumerate(sampled.inputs)
            if lags_of(fit, at)
        ]
        yield {
            "order": order,
            "lags": ", ".join(runs) or "none",
            "bic_above_best": fit.score - best,
        }


def _format_lags(lags: Sequence[int]) -> str:
    return f"{lags[0]}-{lags[-1]}" if len(lags) > 1 else str(lags[0])


def _terms(sampled: Sampled, selection: Selection) -> Iterator[Row]:
    fit, sd = selection.fit, deviations(selection.fit)
    plain = dict(zip(fit.terms, least_squares(fit.data, fit.terms).estimates[-1], strict=False))
    kept = {term: (value, sd[term]) for term, value in fit.coefficients.items()}
    for term, (value, error) in sorted({**kept, **selection.pruned}.items()):
        firm = "kept" if error < DOUBTFUL * abs(value) else "doubtful"
        yield {
            "sensor": _sensor_name(sampled, term.source),
            "lag": term.lag,
            "least_squares": plain.get(term),
            "instrumental": value,
            "sd": error,
            "verdict": firm if term in kept else "dropped",
        }


def _effects(sampled: Sampled, fit: Fit) -> Iterator[Row]:
    for source, signal in enumerate(sampled.inputs):
        if lags := lags_of(fit, source):
            total = sum(b for term, b in fit.coefficients.items() if term.source == source)
            yield {
                "input": signal.name,
                "delay": lags[0],
                "delay_seconds": lags[0] * sampled.interval,
                "gain": total / fit.denominator.sum() if _time_constant(fit) is not None else None,
                "unit": f"{sampled.response.unit} per {signal.unit}",
            }


def _time_constant(fit: Fit) -> float | None:
    """Return the slowest time constant in samples, or None if it is longer than the record."""
    if fit.slowest > math.exp(-1 / len(fit.data.y)):
        return None
    return -1 / math.log(fit.slowest) if fit.slowest else 0.0


def _quality(sampled: Sampled, fit: Fit) -> Row:
    rows, tau = fit.data.rows, _time_constant(fit)
    means = {at: np.nanmean(signal.values) for at, signal in enumerate(sampled.inputs)}
    driven = sum(b * means[t.source] for t, b in fit.coefficients.items() if t.source != OWN)
    level = np.nanmean(sampled.response.values)
    return {
        "samples": len(fit.data.y),
        "fitted": len(rows),
        "interval_seconds": sampled.interval,
        "constant": fit.denominator.sum() * level - driven + fit.theta[-1],
        "time_constant_seconds": None if tau is None else tau * sampled.interval,
        "explained_percent": 100 * (1 - fit.noise[rows].var() / fit.data.y[rows].var()),
    }


def _sensor_name(sampled: Sampled, source: int) -> str:
    """Return the name of a term's sensor."""
    return (sampled.response if source == OWN else sampled.inputs[source]).name


def _format_term(sampled: Sampled, term: Term) -> str:
    """Format a term as it stands in the equation."""
    return _sensor_name(sampled, term.source) + (f"(k-{term.lag})" if term.lag else "(k)")


def _summary(sampled: Sampled, fit: Fit, tables: Mapping[str, Table]) -> Iterator[str]:
    """Yield the equation, each input's effect, and the reasons to doubt them."""
    rows: dict[str, Any] = {key: table.rows for key, table in tables.items()}
    name, quality = sampled.response.name, rows["fit"][0]
    if not rows["effects"]:
        yield (
            f"No input explains {name} within {duration((fit.data.lags - 1) * sampled.interval)}. "
            "If it responds more slowly, give a longer --interval or a larger --max-lag."
        )
    else:
        terms = "".join(
            f" {'-' if value < 0 else '+'} {abs(value):.6g} {_format_term(sampled, term)}"
            for term, value in fit.coefficients.items()
        )
        yield f"{name}(k) = {quality['constant']:.6g}{terms}"
        yield " ".join(_describe_effect(sampled, effect) for effect in rows["effects"])
        yield " ".join(_describe_fit(name, quality))
    yield from _doubts(sampled, fit, rows["correlations"])


def _describe_effect(sampled: Sampled, effect: Mapping[str, Any]) -> str:
    when = f"after {duration(effect['delay_seconds'])}" if effect["delay"] else "within a sample"
    size = (
        "" if effect["gain"] is None else f", in the end by {effect['gain']:.3g} {effect['unit']}"
    )
    return f"{sampled.response.name} follows {effect['input']} {when}{size}."


def _describe_fit(name: str, quality: Mapping[str, Any]) -> Iterator[str]:
    if (tau := quality["time_constant_seconds"]) is None:
        yield f"{name} does not settle within this record: it drifts, or fills like a tank."
    elif tau:
        yield f"Its time constant is {duration(tau)}."
    explained = quality["explained_percent"]
    yield f"From the inputs alone, the equation gives {max(explained, 0):.0f}% of its variance."
    if explained < _POOR_FIT:
        yield "That is little: the sensor is noisy, a cause is missing or the response not linear."


def _doubts(sampled: Sampled, fit: Fit, correlations: list[Mapping[str, Any]]) -> Iterator[str]:
    name = sampled.response.name
    for source, row in enumerate(correlations):
        lags, cause = lags_of(fit, source), row["input"]
        if row["significant"] and row["prewhitened_peak_lag"] < 0:
            yield (
                f"{name} moves before {cause} does. Check their clocks; otherwise it drives "
                f"{cause}, or something else drives both."
            )
        elif row["significant"] and not lags:
            yield f"{cause} correlates with {name}, but does not improve the equation."
        elif lags and not row["significant"]:
            yield (
                f"The fit alone supports {cause}, as its prewhitened correlation could be chance. "
                "Confirm its delay on another record."
            )
        if lags and lags[-1] == fit.data.lags - 1 > 0:
            yield f"{cause} acts at the longest lag that was tried; try a larger --max-lag."
        elif lags and lags[-1] - lags[0] == MAX_TERMS - 1:
            yield f"{cause} takes all {MAX_TERMS} lags that an input gets; try a longer --interval."


def _panels(
    sampled: Sampled, fit: Fit, raw: Sequence[Correlogram], white: Sequence[Correlogram]
) -> list[Panel]:
    """Plot Beck's figures 5 and 6, the fit and the estimates. Correlograms are in input order."""
    step, response = f"samples of {duration(sampled.interval)}", sampled.response
    names, k = [signal.name for signal in sampled.inputs], np.arange(len(response.values))
    plain = [Series(name, c.lags, c.values) for name, c in zip(names, raw, strict=True)]
    whitened = [Series(name, c.lags, c.values) for name, c in zip(names, white, strict=True)]
    chance = np.max([c.threshold(_ALPHA) / np.sqrt(np.maximum(c.pairs, 1)) for c in white], axis=0)
    whitened.append(Series("chance", white[0].lags, 0 * chance, "truth", chance))
    simulated = np.where(k < fit.data.start, np.nan, fit.simulated)
    record = [
        Series("read", k, response.values, "points"),
        Series("from the inputs alone", k, simulated + np.nanmean(response.values)),
    ]
    return [
        Panel("Cross-correlation", f"lag, {step}", "correlation", plain),
        Panel("After prewhitening", f"lag, {step}", "correlation", whitened),
        Panel(response.name, step, response.unit, record),
        *_recursive_panels(sampled, fit, step),
    ]


def _recursive_panels(sampled: Sampled, fit: Fit, step: str) -> list[Panel]:
    """Plot the most certain coefficients' recursive estimates, once they begin to settle."""
    plain, passed = least_squares(fit.data, fit.terms, _PLOT_POINTS), fit.corrections(_PLOT_POINTS)
    paths, late = fit.theta + passed.estimates, slice(len(plain.stops) // 5, None)
    certainty = np.abs(fit.theta) / np.maximum(passed.sd[-1], 1e-300)
    found = []
    for at in np.sort(np.argsort(-certainty[: len(fit.terms)])[:_PLOTTED_TERMS]):
        k = fit.data.fitted[passed.stops[late]]
        series = [
            Series("instrumental, 2 sd", k, paths[late, at], spread=2 * passed.sd[late, at]),
            Series("least squares", fit.data.rows[plain.stops[late]], plain.estimates[late, at]),
        ]
        title = f"Recursive estimate of {_format_term(sampled, fit.terms[at])}"
        found.append(Panel(title, step, "coefficient", series))
    return found
