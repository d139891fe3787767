"""Carries a belief over to other settings, after a changed configuration or a new crop."""

from collections.abc import Mapping

import numpy as np

from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.protocol import first_guess
from edge_estimator.models.terms import Gaussian
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document


def carry(old: Gaussian, prior: Gaussian, kept: Mapping[int, int]) -> Gaussian:
    """Return the prior with the ``kept`` variables (new index to old index) taken from ``old``."""
    new, source = list(kept), list(kept.values())
    mean, covariance = prior.mean.copy(), prior.covariance.copy()
    mean[new] = old.mean[source]
    covariance[new, :] = covariance[:, new] = 0.0
    covariance[np.ix_(new, new)] = old.covariance[np.ix_(source, source)]
    return Gaussian(mean, covariance)


def identity(settings: SiteSettings) -> Document:
    """Return the settings that must not change if the parts of a state are to be used."""
    model = settings.built_estimator.model
    guess = first_guess(model).mean.tolist()
    return {
        "model": settings.model.kind,
        "estimator": settings.chosen_estimator.kind,
        # A user who changes a parameter's value means it to replace what was learnt.
        "variables": [
            [variable.name, variable.unit, f"{start:.9g}" if variable.lasting else None]
            for variable, start in zip(model.variables, guess, strict=True)
        ],
        "sensors": {
            name: [source.sensor.quantity, source.sensor.depth, *source.sensor.location]
            for name, source in settings.sources.items()
        },
    }


def adapt(
    old: Document, belief: Belief, moments: Gaussian, settings: SiteSettings
) -> tuple[Belief, list[str]]:
    """Return a belief of the identity ``old`` as the settings need it, and what was reset."""
    new, estimator = identity(settings), settings.built_estimator
    prior, resets = first_guess(estimator.model), []
    same_layout = all(old[key] == new[key] for key in ("estimator", "variables"))
    if same_layout and shapes(belief) == shapes(estimator.start(prior)):
        return belief, []
    index = {tuple(variable): at for at, variable in enumerate(old["variables"])}
    kept = {at: index[tuple(v)] for at, v in enumerate(new["variables"]) if tuple(v) in index}
    if fresh := [v[0] for at, v in enumerate(new["variables"]) if at not in kept]:
        resets.append(f"the variables {', '.join(fresh)}")
    names = {variable[0] for variable in new["variables"]}
    if lost := [name for name, _, start in old["variables"] if start and name not in names]:
        resets.append(f"what was learnt of {', '.join(lost)}")
    if belief.keys() - {"mean", "covariance"}:
        resets.append(f"what {old['estimator']} held beyond the state's mean and covariance")
    return estimator.start(carry(moments, prior, kept)), resets


def shapes(belief: Belief) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of a belief's arrays."""
    return {key: array.shape for key, array in belief.items()}
