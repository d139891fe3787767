"""Presents a diagnosis as tables and plots."""

from collections.abc import Iterator

import numpy as np

from edge_estimator.analysis.diagnosis.checks import Check, Diagnosis
from edge_estimator.analysis.diagnosis.explain import explain
from edge_estimator.analysis.findings import Cell, Findings, Panel, Series, Table
from edge_estimator.models.terms import DAY, HOUR

_MAX_PANELS = 12


def findings(site: str, diagnosis: Diagnosis) -> Findings:
    """Report every check, whether it failed or not."""
    trace = diagnosis.trace

    def row(check: Check, **cells: Cell) -> dict[str, Cell]:
        return {
            **cells,
            "effect_in_sd": check.effect,
            "p": check.p,
            "passed": not diagnosis.fails(check),
        }

    by_test = {
        test: [check for check in diagnosis.checks if check.test == test]
        for test in ("stationary", "zero_mean", "white", "independent")
    }
    verdict: dict[str, Cell] = {
        "verdict": diagnosis.verdict,
        "samples": len(trace.times),
        "tests": len(diagnosis.checks),
        "failed": len(diagnosis.failed),
    }
    last = {name: values[-1] for name, (values, _) in trace.constants.items() if len(values)}
    constants = [
        row(c, parameter=c.subject, last_value=last[c.subject], largest_move_in_sd=c.size)
        for c in by_test["stationary"]
    ]
    means = [
        row(c, sensor=c.subject, mean_in_sd=c.size, spread=diagnosis.spreads[c.subject])
        for c in by_test["zero_mean"]
    ]
    white = [
        row(c, sensor=c.subject, correlation=c.size, lag_in_readings=c.lag)
        for c in by_test["white"]
    ]
    cross = [
        row(c, sensor=c.subject, input=c.input, correlation=c.size, lag_in_hours=c.lag / HOUR)
        for c in by_test["independent"]
        if c.lag is not None
    ]
    tables = {
        "overall": Table("Overall", [verdict]),
        "stationary": Table("Do the learnt constants stay put?", constants),
        "zero_mean": Table("Are the innovations zero on average?", means),
        "white": Table("Are they white?", white),
        "independent": Table("Are they independent of the inputs?", cross),
    }
    panels = list(_panels(diagnosis))[:_MAX_PANELS]
    return Findings(f"Diagnosis of {site}", list(explain(diagnosis)), tables, panels=panels)


def _panels(diagnosis: Diagnosis) -> Iterator[Panel]:
    """Yield the plots, those of failing sensors first, since there may not be room for all."""
    trace = diagnosis.trace
    days = (trace.times - trace.times[:1]) / DAY
    for name, (values, sds) in list(trace.constants.items())[: _MAX_PANELS // 2]:
        band = Series(name, days, values, spread=2 * sds)
        yield Panel(f"{name}, with two sd", "days", name, [band])
    for name in dict.fromkeys([*(check.subject for check in diagnosis.failed), *trace.scores]):
        if name not in trace.scores:
            continue
        read = ~np.isnan(trace.scores[name])
        points = Series(name, days[read], trace.scores[name][read], "points")
        yield Panel(f"Innovations of {name}", "days", "sd", [points])
        tested = [(c.input, c.correlogram) for c in diagnosis.checks if c.subject == name]
        own = [Series(name, c.lags, c.correlation, "bars") for key, c in tested if c and not key]
        cross = [Series(key, c.lags / HOUR, c.correlation) for key, c in tested if c and key]
        if own:
            yield Panel(f"{name} against its own past", "lag in readings", "correlation", own)
        if cross:
            against = cross[0].label if len(cross) == 1 else "the inputs"
            yield Panel(f"{name} against {against}", "lag in hours", "correlation", cross)
