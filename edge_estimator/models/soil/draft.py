"""Completes the draft of a soil site for ``init``."""

from collections import Counter
from collections.abc import Sequence

from edge_estimator.models.drafting import Drafter, DraftKeys, DraftSensor
from edge_estimator.models.soil.options import SoilOptions


def _complete(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    options.guess("texture", "loam", "give yours, one of the 12 USDA textures")
    depths: Counter[str] = Counter()
    for sensor in sensors:
        if sensor.quantity.at_depth and not sensor.depth:
            depths[sensor.kind] += 10
            depth = f"{depths[sensor.kind]} cm"
            sensor.keys.guess("depth", depth, "none is stated; give the true one")
    needed = 1.25 * max(sensor.depth for sensor in sensors)
    if needed > SoilOptions.model_fields["depth"].default:
        options.guess("depth", f"{needed:.2g} m", "to reach below the deepest probe")


DRAFTER = Drafter("field", _complete)
