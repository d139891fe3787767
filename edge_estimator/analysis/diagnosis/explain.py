"""Puts a diagnosis into words: what it means, and what to try."""

from collections.abc import Iterator

from edge_estimator.analysis.diagnosis.checks import Check, Diagnosis
from edge_estimator.analysis.findings import duration
from edge_estimator.ingest.reading import SECOND, iso

_TOLERABLE_SPREAD = 0.5, 1.5


def explain(diagnosis: Diagnosis) -> Iterator[str]:
    """Yield the verdict, then a paragraph for each problem."""
    failed, count = diagnosis.failed, len(diagnosis.checks)
    if diagnosis.verdict == "inadequate":
        yield f"The model does not explain this record: it fails {len(failed)} of {count} tests."
    elif slight := len(diagnosis.significant):
        yield (
            f"The model passes all {count} tests. {slight} of them find a pattern in its errors, "
            "which is too small to matter beside the published sd."
        )
    elif diagnosis.verdict == "adequate":
        yield f"Nothing in this record speaks against the model: it passes all {count} tests."
    else:
        yield "The record is too short to judge the model."
    yield from (_explain_failure(diagnosis, check) for check in failed)
    for name, spread in diagnosis.spreads.items():
        if not _TOLERABLE_SPREAD[0] <= spread <= _TOLERABLE_SPREAD[1]:
            fault, fix = ("small", "Raise") if spread > 1 else ("large", "Lower")
            yield (
                f"The errors of {name} are {spread:.2g} times the expected size, so the published "
                f"sd is too {fault}. {fix} the sensor's noise or the model's drift."
            )
    if diagnosis.untested:
        yield f"Not tested, for too few usable readings: {', '.join(diagnosis.untested)}."


def moment(time: float) -> str:
    """Format a Unix time as estimates do."""
    return iso(round(time * SECOND))


def _explain_failure(diagnosis: Diagnosis, check: Check) -> str:
    name, side = check.subject, "above" if check.size > 0 else "below"
    if check.test == "stationary":
        (first, last), times = check.rows, diagnosis.trace.times
        values = diagnosis.trace.constants[name][0]
        return (
            f"{name} is meant to be constant, but went from {values[first]:.4g} at "
            f"{moment(times[first])} to {values[last]:.4g} at {moment(times[last])}, further than "
            "its uncertainty allows. It stands in for something that the model lacks, so do not "
            "trust its value. If it truly changes, give it a drift."
        )
    if check.test == "zero_mean":
        return (
            f"{name} reads {side} its forecast, by {abs(check.size):.2g} sd on average. Look for a "
            "bias in the sensor, a wrong parameter, or a steady source or loss; each can be learnt."
        )
    if check.test == "white":
        cause = (
            "The model misses something slow, or its drift is set too low."
            if check.size > 0
            else "The filter overcorrects: its drift may be too high or the sensor's noise too low."
        )
        return (
            f"The errors of {name} can be foretold from earlier ones (correlation "
            f"{check.size:.2f} at a lag of {check.lag:.0f} in readings). {cause}"
        )
    when = f"{duration(check.lag)} after" if check.lag else "while"
    return (
        f"{name} reads {side} its forecast {when} {check.input} is high (correlation "
        f"{check.size:.2f}). The model lacks or misjudges an effect of {check.input}, or of "
        "something that goes with it."
    )
