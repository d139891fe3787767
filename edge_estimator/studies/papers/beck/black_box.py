"""Beck, section 3: a black box with a known delay and known terms, identified from its record.

The paper's digester record is not published. This process has the terms that he ends with, the
response's last value and an input at two lags with one between them left out, behind a delay.
"""

import numpy as np
from scipy.signal import lfilter

from edge_estimator.analysis.black_box.fit import OWN, Data, Term, least_squares
from edge_estimator.analysis.black_box.selection import (
    DOUBTFUL,
    Selection,
    deviations,
    lags_of,
    select,
)
from edge_estimator.analysis.correlation import cross_correlation, prewhitened_correlation
from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table
from edge_estimator.models.terms import Array

DELAY = 3
TRUTH = {Term(OWN, 1): 0.7, Term(0, DELAY): 1.0, Term(0, DELAY + 2): 0.6}
_SAMPLES, _MAX_LAG = 400, 12
_LAGS = range(_MAX_LAG + 1)
_NUMERATOR = [TRUTH.get(Term(0, lag), 0.0) for lag in _LAGS]
_DENOMINATOR = [1.0, -TRUTH[Term(OWN, 1)]]
_NOISE = 0.2
"""The sensor's standard deviation, as a share of the response's."""
_TARGET = 90.0


def simulate(seed: int) -> tuple[Array, list[Array]]:
    """Return a noisy response, and two autocorrelated inputs of which the second has no effect."""
    rng = np.random.default_rng(seed)
    inputs = lfilter([1.0], [1.0, -0.7], rng.standard_normal((2, _SAMPLES + 50)))
    response = lfilter(_NUMERATOR, _DENOMINATOR, inputs[0])[50:]
    return rng.normal(response, _NOISE * response.std()), list(inputs[:, 50:])


def black_box_findings(runs: int = 100) -> Findings:
    """Measure how often the ``black-box`` command's search finds the truth."""
    records = [simulate(seed) for seed in range(runs)]
    found = [select(Data.of(y, inputs, _MAX_LAG)) for y, inputs in records]
    summary = [
        f"The black box is simulated: y(k) = 0.7 y(k-1) + u(k-3) + 0.6 u(k-5), read with "
        f"{_NOISE:.0%} noise beside a second input that has no effect, in {runs} records of "
        f"{_SAMPLES} samples. Equation 14 keeps a term that is one standard deviation from zero, "
        "as the absent u(k-4) is by chance in a third of all records. The command therefore calls "
        "a term doubtful up to two."
    ]
    tables = {"black_box": Table("The black box's coefficients, over all records", _rows(found))}
    title = "Beck: a black box's delay and terms"
    return Findings(title, summary, tables, _claims(found), [_panel(*records[0])])


def _claims(found: list[Selection]) -> list[Claim]:
    def claim(subject: str, paper: str, hits: list[bool], judged: bool = False) -> Claim:
        share = 100 * sum(hits) / len(hits)
        target = (f"at least {_TARGET:.0f}", share >= _TARGET) if judged else (None, None)
        return Claim(f"{subject}, % of runs", paper, share, *target)

    fits, truth = [selection.fit for selection in found], set(TRUTH)
    firm = [
        {t for t, sd in deviations(fit).items() if sd < DOUBTFUL * abs(fit.coefficients[t])}
        for fit in fits
    ]
    delays = [lags_of(fit, 0)[:1] == [DELAY] for fit in fits]
    return [
        claim("Black box: the true delay", "by inspection", delays, judged=True),
        claim("Every true term", "by trial fits", [truth <= set(f.terms) for f in fits], True),
        claim("The idle input left out", "by correlation", [not lags_of(f, 1) for f in fits], True),
        claim("Just the true terms", "by equation 14", [truth == set(f.terms) for f in fits]),
        claim("The same without doubtful terms", "-", [truth == terms for terms in firm]),
    ]


def _rows(found: list[Selection]) -> list[dict[str, Cell]]:
    """Compare least squares, given the true terms, with the instrumental fit that seeks them."""
    fits = [selection.fit for selection in found]
    plain = np.mean([least_squares(f.data, list(TRUTH)).estimates[-1] for f in fits], axis=0)
    rows: list[dict[str, Cell]] = []
    for (term, truth), biased in zip(TRUTH.items(), plain.tolist(), strict=False):
        estimates = np.array([fit.coefficients.get(term, 0.0) for fit in fits])
        sd = np.array([deviations(fit).get(term, 0.0) for fit in fits])
        rows.append(
            {
                "term": f"{'y' if term.source == OWN else 'u'}(k-{term.lag})",
                "truth": truth,
                "mean_least_squares": biased,
                "mean_instrumental": estimates.mean(),
                "scatter": estimates.std(),
                "percent_within_2_sd": 100 * np.mean(np.abs(estimates - truth) <= 2 * sd),
            }
        )
    return rows


def _panel(response: Array, inputs: list[Array]) -> Panel:
    impulse = lfilter(_NUMERATOR, _DENOMINATOR, np.eye(1, len(_LAGS))[0])
    curves = {
        "true impulse response": impulse,
        "correlation": cross_correlation(inputs[0], response, _LAGS).values,
        "prewhitened": prewhitened_correlation(inputs[0], response, _LAGS).values,
    }
    series = [
        Series(label, _LAGS, curve / curve.max(), "truth" if curve is impulse else "line")
        for label, curve in curves.items()
    ]
    return Panel("Black box: prewhitening shows the delay", "lag", "share of the peak", series)
