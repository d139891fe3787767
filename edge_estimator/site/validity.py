"""Decides whether an estimate may be acted on. Everything else only repeats this decision."""

from collections.abc import Iterator

from edge_estimator.site.health import IN_USE
from edge_estimator.site.output.messages import Document
from edge_estimator.site.state import Turn

PROVISIONAL = ("starting", "sensor_new", "learning")
"""The codes of the reasons for which an estimate is not settled."""

FIRST_SAMPLES = 10
"""A first guess still shows in this many samples with a reading."""
_TROUBLE = {
    "failed": "the estimator fails; see the site's events",
    "reset": "the estimator has just started afresh",
}
_DISSENTS = (
    "keeps disagreeing with the model and the other sensors; check it, its unit and its noise"
)
_DIVERGED = (
    "the model has lost track of the readings; if this lasts, check its options and each "
    "sensor's unit and noise"
)
_GUESSED = "this sample's time is worked out, as its message had none that could be used"


def reason(code: str, message: str) -> Document:
    """Return a reason as it is published."""
    return {"code": code, "message": message}


def decide(now: Turn, measured: bool) -> Document:
    """Return an estimate's ``valid``, ``settled`` and ``reasons``, the gravest reason first.

    ``measured`` says whether any measuring sensor is in use and has been read lately.
    """
    against, waiting = list(_against(now, measured)), list(_waiting(now))
    worked_around = [
        reason("sensor_waiting" if found.status == "waiting" else "sensor_left_out", found.message)
        for found in now.findings.values()
        if found.message and found.status not in IN_USE
    ]
    if now.remarks.guessed:
        worked_around.append(reason("time_guessed", _GUESSED))
    reasons = against + worked_around + waiting
    return {"valid": not against, "settled": not waiting, "reasons": reasons}


def _against(now: Turn, measured: bool) -> Iterator[Document]:
    if now.status in _TROUBLE:
        yield reason(now.status, _TROUBLE[now.status])
    if not measured:
        yield reason("unmeasured", "no working sensor measures the site")
    if now.fit.diverged:
        yield reason("diverged", _DIVERGED)
    else:
        for name in now.fit.dissenting:
            yield reason("sensor_doubted", f"{name} {_DISSENTS}")
    for found in now.findings.values():
        if found.doubted and found.status in IN_USE:
            yield reason("sensor_doubted", found.message)


def _waiting(now: Turn) -> Iterator[Document]:
    if now.review.awaiting:
        yield reason("learning", f"waiting for {now.review.awaiting}")
    elif now.progress.brisk:
        yield reason("learning", "waiting for the learnt parameters to steady")
    if new := [n for n, found in now.findings.items() if found.new and found.status in IN_USE]:
        yield reason("sensor_new", f"waiting for {', '.join(new)} to settle in place")
    if now.samples < FIRST_SAMPLES:
        yield reason("starting", f"waiting for the first {FIRST_SAMPLES} readings")
