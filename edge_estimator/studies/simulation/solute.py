"""A simulated aquifer or column, whose transport differs from the configured guesses."""

from collections.abc import Iterator, Sequence

import numpy as np

from edge_estimator.models.solute import Solute
from edge_estimator.models.terms import DAY, Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import Plant, Truth

_TRUE_OVER_GUESS = {"velocity_x": 0.85, "dispersion_x": 0.6, "dispersion_y": 1.5, "decay_rate": 1.5}
_CROSS_FLOW = 0.03
"""The share of the guessed velocity_x that is added to the true velocity_y."""
_OFFSET_OVER_NOISE = 2.0


class SolutePlant(Plant):
    """Simulates the site's release in another flow, with process noise and sensor offsets."""

    interval = DAY
    duration = 240 * DAY

    def __init__(self, site: SiteSettings) -> None:
        assert isinstance(site.built_model, Solute)
        self._model = site.built_model
        guesses = {name: parameter.value for name, parameter in self._model.parameters.items()}
        self.parameters = {n: _TRUE_OVER_GUESS.get(n, 1.0) * guess for n, guess in guesses.items()}
        if "velocity_y" in guesses:
            self.parameters["velocity_y"] += _CROSS_FLOW * guesses["velocity_x"]
        self.offsets = {
            sensor.name: _OFFSET_OVER_NOISE * sensor.noise * float(np.cos(2.0 * index))
            for index, sensor in enumerate(self._model.measuring)
        }

    def run(self, times: Sequence[float], rng: np.random.Generator) -> Iterator[Truth]:
        model, before = self._model, times[0]
        true = {name: np.array([value]) for name, value in self.parameters.items()}
        state = np.zeros((1, len(model.variables)))
        for time in times:
            step, before = Step(time, time - before), time
            noise = rng.normal(0.0, np.sqrt(model.process_noise(state[0], step).diagonal()))
            state = model.advance(state, step, true) + noise
            seen = zip(self.offsets.items(), model.observe(state, true)[0].tolist(), strict=True)
            results = model.derive(state, step, true)
            yield Truth(
                time,
                {name: concentration + offset for (name, offset), concentration in seen},
                {name: float(result[0]) for name, result in results.items()},
            )
