"""What a black box's tables mean."""

from collections.abc import Iterator, Mapping
from typing import Any

from edge_estimator.analysis.black_box.fit import OWN, Fit, Term
from edge_estimator.analysis.black_box.regression import WIDEST
from edge_estimator.analysis.black_box.sampling import Sampled, span
from edge_estimator.analysis.black_box.selection import lags_of
from edge_estimator.analysis.findings import Table

CHANCE = 0.01
"""That an unrelated input's correlation is called significant, at any lag."""
_POOR = 50.0
"""Percent of the variance."""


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
            f"No input explains {name} within {span((fit.data.lags - 1) * sampled.interval)}. "
            "If it responds more slowly, give a longer --interval or a larger --max-lag."
        )
    else:
        terms = "".join(
            f" {'-' if value < 0 else '+'} {abs(value):.6g} {written(sampled, term)}"
            for term, value in fit.coefficients.items()
        )
        yield f"{name}(k) = {quality['constant']:.6g}{terms}"
        yield " ".join(_effect(sampled, effect) for effect in rows["effects"])
        yield " ".join(_quality(name, quality))
    yield from _doubts(sampled, fit, rows["correlations"])


def _effect(sampled: Sampled, effect: Mapping[str, Any]) -> str:
    when = f"after {span(effect['delay_seconds'])}" if effect["delay"] else "within a sample"
    size = (
        "" if effect["gain"] is None else f", in the end by {effect['gain']:.3g} {effect['unit']}"
    )
    return f"{sampled.response.name} follows {effect['input']} {when}{size}."


def _quality(name: str, quality: Mapping[str, Any]) -> Iterator[str]:
    if (memory := quality["time_constant_seconds"]) is None:
        yield f"{name} does not settle within this record: it drifts, or fills like a tank."
    elif memory:
        yield f"Its time constant is {span(memory)}."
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
