"""Completes the draft of a river site for ``init``."""

from collections.abc import Sequence

from edge_estimator.models.drafting import Drafter, DraftKeys, DraftSensor


def _complete(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    options.guess("volume", "150000 m3", "give the volume of the reach")
    if all(sensor.kind != "flow" for sensor in sensors):
        options.guess("flow", "1 m3/s", "give the usual flow")


DRAFTER = Drafter("reach", _complete)
