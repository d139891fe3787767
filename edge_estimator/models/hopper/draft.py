"""Completes the draft of a hopper site for ``init``."""

from collections.abc import Sequence

from edge_estimator.models.drafting import Drafter, DraftKeys, DraftSensor

_SIDES = ("port", "starboard", "ps", "sb", "stbd")


def _complete(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    for sensor in sensors:
        if sensor.kind == "displacement":
            lightest = f"{0.9 * min(sensor.readings):.0f} {sensor.keys.values['unit']}"
            options.guess("empty_ship", lightest, "give the displacement with a dry hopper")
        if sensor.kind == "hopper_level":
            table = [["0 m", "0 m3"], ["14 m", "12700 m3"]]
            options.guess("hopper_table", table, "give the ship's own levels and volumes")
        if sensor.kind == "pipe_velocity":
            sensor.keys.guess("diameter", "1000 mm", "give the pipe's inner diameter")
        side = next((word for word in sensor.words if word in _SIDES), None)
        if side and sensor.quantity.separate:
            sensor.keys.guess("pipe", side, "from the name")
            sensor.suffix = side


DRAFTER = Drafter("ship", _complete)
