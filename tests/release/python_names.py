"""Prints which of the documented Python names, calls and arguments an installation has.

The installation's own Python runs this file. Add to the table what a new release documents.
"""

import inspect
from contextlib import suppress
from pkgutil import resolve_name

import edge_estimator

# An argument with "=" is promised by its name alone, and any other by its place too.
DOCUMENTED = {
    "edge_estimator": [
        "load_site(config, name)",
        "Site.feed(self, time, readings)",
        "physical(unit)",
        "Gaussian(mean, covariance)",
        "Output(unit)",
        "Parameter(value, unit, sd, lower=, upper=)",
        "Quantity(unit, role, noise=, limits=, habits=)",
        "Stage(variables, quantities)",
        "Variable(name, unit, lower=, upper=)",
        "Role.MEASURED",
        "Role.HELD",
        "Role.AMOUNT",
        "Model.Options",
        "Model.parameters",
        "Model.stages",
        "Model.memory",
        "Model.__init__(self, options, sensors)",
        "Model.prior(self, readings)",
        "Model.advance(self, states, step, learnt)",
        "Model.process_noise(self, state, step)",
        "Model.observe(self, states, learnt)",
        "Model.derive(self, states, step, learnt)",
        "Model.review(self, evidence)",
        "Model.answer(self, values, conditions)",
    ],
    "edge_estimator.cli": ["main()"],
    "edge_estimator.models.protocol": ["Answer(headline, detail, urgent)", "Model"],
    "edge_estimator.models.review": [
        "Event(kind, message, sensor, values)",
        "Evidence(step, readings, notes, values)",
        "Review(inputs, notes, events, unusable, conditions, unobserved)",
    ],
    "edge_estimator.models.terms": [
        "Habits(jump, pace, relative, raised_by, lag, dose, dose_per_metre, patience)"
    ],
    "edge_estimator.service.daemon": [],
    "edge_estimator.studies.hopper_plant": [],
    "edge_estimator.studies.liu": [],
}


def working(module, entry):
    """Yield the entry if it works as written, and then each argument that may be left out."""
    name, call, arguments = entry.rstrip(")").partition("(")
    found = resolve_name(f"{module}:{name}")
    if not call:
        yield f"{module}:{entry}"
        return
    arguments = arguments.replace(",", " ").split()
    placed = [argument for argument in arguments if not argument.endswith("=")]
    named = {argument.rstrip("="): None for argument in arguments}
    signature = inspect.signature(found)
    signature.bind(**named)
    if all(key == value for key, value in signature.bind_partial(*placed).arguments.items()):
        yield f"{module}:{entry}"
    for argument in named:
        if signature.parameters[argument].default is not inspect.Parameter.empty:
            yield f"{module}:{name} works without {argument}"


if __name__ == "__main__":
    for name in edge_estimator.__all__:
        if hasattr(edge_estimator, name):
            print(f"edge_estimator.__all__ has {name}")
    for module, entries in DOCUMENTED.items():
        for entry in "", *entries:
            with suppress(ImportError, AttributeError, TypeError):
                print(*working(module, entry), sep="\n")
