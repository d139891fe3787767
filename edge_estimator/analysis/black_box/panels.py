"""The pictures of a black box: Beck's figures 5 and 6, the fit, and the recursive estimates."""

from collections.abc import Sequence

import numpy as np

from edge_estimator.analysis.black_box.explain import CHANCE, written
from edge_estimator.analysis.black_box.fit import Fit, least_squares
from edge_estimator.analysis.black_box.sampling import Sampled, span
from edge_estimator.analysis.correlation import Correlogram
from edge_estimator.analysis.findings import Panel, Series

_STOPS = 100
_SHOWN = 3


def panels(
    sampled: Sampled, fit: Fit, raw: Sequence[Correlogram], white: Sequence[Correlogram]
) -> list[Panel]:
    """Correlograms come in the order of the inputs."""
    step, response = f"samples of {span(sampled.interval)}", sampled.response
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
