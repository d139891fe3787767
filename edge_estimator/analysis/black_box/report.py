"""A black box's findings: what drives a sensor, after how long and by how much."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_estimator.analysis.black_box.fit import OWN, Data, Fit, Term, least_squares
from edge_estimator.analysis.black_box.sampling import Sampled
from edge_estimator.analysis.black_box.selection import (
    DOUBTFUL,
    WIDEST,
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
_FEWEST_ROWS = 30
_USUAL_LAG = 24
_MOST_NUMBERS = 30_000_000
"""Of the lagged inputs, which are held at once."""
CHANCE = 0.01
"""That an unrelated input's correlation is called significant, at any lag."""
_POOR = 50.0
"""Percent of the variance."""
_STOPS = 100
_SHOWN = 3


def findings(site: str, sampled: Sampled, longest_lag: int | None = None) -> Findings:
    """Correlate, select, fit and prune. Raises InputError for a record that cannot tell."""
    sampled, y = _usable(sampled), sampled.response.values
    if longest_lag is None:
        longest_lag = min(_USUAL_LAG, len(y) // 10)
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
        [*summary(sampled, selection.fit, tables), *sampled.notes],
        tables,
        panels=panels(sampled, selection.fit, raw, white),
    )


def _usable(sampled: Sampled) -> Sampled:
    """Without the inputs that can explain nothing."""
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
    if len(y) * len(inputs) * (longest_lag + 1) > _MOST_NUMBERS:
        raise InputError(
            f"{len(y):,} samples of {len(inputs)} inputs at {longest_lag + 1} lags are too many; "
            "give a longer --interval, a smaller --max-lag or fewer inputs"
        )
    data, needed = Data.of(y, inputs, longest_lag), max(_FEWEST_ROWS, 8 * len(inputs), longest_lag)
    if len(data.rows) < needed:
        raise InputError(
            f"the record is too short or too broken: {len(data.rows)} of its {len(y):,} samples "
            f"have a known past, and {needed} are needed; give a longer record, a smaller "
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
    clear = white.lags[np.abs(white.scores) > white.threshold(CHANCE)].tolist()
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
            f"{u.name} {_run(lags_of(fit, at))}"
            for at, u in enumerate(sampled.inputs)
            if lags_of(fit, at)
        ]
        yield {
            "order": order,
            "lags": ", ".join(runs) or "none",
            "bic_above_best": fit.score - best,
        }


def _run(lags: Sequence[int]) -> str:
    return f"{lags[0]}-{lags[-1]}" if len(lags) > 1 else str(lags[0])


def _terms(sampled: Sampled, selection: Selection) -> Iterator[Row]:
    fit, sd = selection.fit, deviations(selection.fit)
    plain = dict(zip(fit.terms, least_squares(fit.data, fit.terms).estimates[-1], strict=False))
    kept = {term: (value, sd[term]) for term, value in fit.coefficients.items()}
    for term, (value, error) in sorted({**kept, **selection.pruned}.items()):
        firm = "kept" if error < DOUBTFUL * abs(value) else "doubtful"
        yield {
            "sensor": label(sampled, term.source),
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
                "gain": total / fit.denominator.sum() if _memory(fit) is not None else None,
                "unit": f"{sampled.response.unit} per {signal.unit}",
            }


def _memory(fit: Fit) -> float | None:
    """The slowest time constant in samples; None if the record is too short to see it out."""
    if fit.slowest > math.exp(-1 / len(fit.data.y)):
        return None
    return -1 / math.log(fit.slowest) if fit.slowest else 0.0


def _quality(sampled: Sampled, fit: Fit) -> Row:
    rows, memory = fit.data.rows, _memory(fit)
    means = {at: np.nanmean(signal.values) for at, signal in enumerate(sampled.inputs)}
    driven = sum(b * means[t.source] for t, b in fit.coefficients.items() if t.source != OWN)
    level = np.nanmean(sampled.response.values)
    return {
        "samples": len(fit.data.y),
        "fitted": len(rows),
        "interval_seconds": sampled.interval,
        "constant": fit.denominator.sum() * level - driven + fit.theta[-1],
        "time_constant_seconds": None if memory is None else memory * sampled.interval,
        "explained_percent": 100 * (1 - fit.noise[rows].var() / fit.data.y[rows].var()),
    }


def label(sampled: Sampled, source: int) -> str:
    """The sensor of a term."""
    return (sampled.response if source == OWN else sampled.inputs[source]).name


def written(sampled: Sampled, term: Term) -> str:
    """A term as it stands in the equation."""
    return label(sampled, term.source) + (f"(k-{term.lag})" if term.lag else "(k)")


def summary(sampled: Sampled, fit: Fit, tables: Mapping[str, Table]) -> Iterator[str]:
    """The equation, each input's effect, and reasons for doubt."""
    rows: dict[str, Any] = {key: table.rows for key, table in tables.items()}
    name, quality = sampled.response.name, rows["fit"][0]
    if not rows["effects"]:
        yield (
            f"No input explains {name} within {duration((fit.data.lags - 1) * sampled.interval)}. "
            "If it responds more slowly, give a longer --interval or a larger --max-lag."
        )
    else:
        terms = "".join(
            f" {'-' if value < 0 else '+'} {abs(value):.6g} {written(sampled, term)}"
            for term, value in fit.coefficients.items()
        )
        yield f"{name}(k) = {quality['constant']:.6g}{terms}"
        yield " ".join(_effect(sampled, effect) for effect in rows["effects"])
        yield " ".join(_describe_fit(name, quality))
    yield from _doubts(sampled, fit, rows["correlations"])


def _effect(sampled: Sampled, effect: Mapping[str, Any]) -> str:
    when = f"after {duration(effect['delay_seconds'])}" if effect["delay"] else "within a sample"
    size = (
        "" if effect["gain"] is None else f", in the end by {effect['gain']:.3g} {effect['unit']}"
    )
    return f"{sampled.response.name} follows {effect['input']} {when}{size}."


def _describe_fit(name: str, quality: Mapping[str, Any]) -> Iterator[str]:
    if (memory := quality["time_constant_seconds"]) is None:
        yield f"{name} does not settle within this record: it drifts, or fills like a tank."
    elif memory:
        yield f"Its time constant is {duration(memory)}."
    explained = quality["explained_percent"]
    yield f"From the inputs alone, the equation gives {max(explained, 0):.0f}% of its variance."
    if explained < _POOR:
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
        elif lags and lags[-1] - lags[0] == WIDEST - 1:
            yield f"{cause} takes all {WIDEST} lags that an input gets; try a longer --interval."


def panels(
    sampled: Sampled, fit: Fit, raw: Sequence[Correlogram], white: Sequence[Correlogram]
) -> list[Panel]:
    """Correlograms come in the order of the inputs."""
    step, response = f"samples of {duration(sampled.interval)}", sampled.response
    names, k = [signal.name for signal in sampled.inputs], np.arange(len(response.values))
    plain = [Series(name, c.lags, c.values) for name, c in zip(names, raw, strict=True)]
    whitened = [Series(name, c.lags, c.values) for name, c in zip(names, white, strict=True)]
    chance = np.max([c.threshold(CHANCE) / np.sqrt(np.maximum(c.pairs, 1)) for c in white], axis=0)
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
        *_recursions(sampled, fit, step),
    ]


def _recursions(sampled: Sampled, fit: Fit, step: str) -> list[Panel]:
    """The surest coefficients as the record goes by, from where they have begun to settle."""
    plain, passed = least_squares(fit.data, fit.terms, _STOPS), fit.corrections(_STOPS)
    paths, late = fit.theta + passed.estimates, slice(len(plain.stops) // 5, None)
    sureness = np.abs(fit.theta) / np.maximum(passed.sd[-1], 1e-300)
    found = []
    for at in np.sort(np.argsort(-sureness[: len(fit.terms)])[:_SHOWN]):
        k = fit.data.fitted[passed.stops[late]]
        series = [
            Series("instrumental, 2 sd", k, paths[late, at], spread=2 * passed.sd[late, at]),
            Series("least squares", fit.data.rows[plain.stops[late]], plain.estimates[late, at]),
        ]
        title = f"Recursive estimate of {written(sampled, fit.terms[at])}"
        found.append(Panel(title, step, "coefficient", series))
    return found
