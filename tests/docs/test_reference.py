"""The manual lists every key that a configuration takes, and no other."""

from typing import get_args, get_origin

import pytest
from pydantic import BaseModel

from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.options import Options
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.settings.load import Settings
from edge_estimator.settings.sensor import sensor_table
from edge_estimator.settings.site import SiteSettings
from tests.support.manual import PAGES, listed, spans

DAEMON = {
    name: next(iter(get_args(field.annotation)), field.annotation)
    for name, field in Settings.model_fields.items()
    if get_origin(field.annotation) is not dict
}
SHARED_PAGES = dict.fromkeys(("river", "solute"), "docs/river-and-solute.md")
"""The models that have a section under their name, and no page of their own."""


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def inner_keys(table):
    """Those of the tables inside a table."""
    inner = (t for field in table.model_fields.values() for t in tables_in(field.annotation))
    return {key for table in inner for key in table.model_fields}


def mentioned(page):
    return {word for span in spans(page, "code_inline") for word in span.content.split()}


def test_the_reference_has_exactly_the_keys_of_sites_and_sensors():
    sections = listed("docs/configuration.md", "Key")
    assert sections["[sites.NAME]"] == set(SiteSettings.model_fields)
    assert sections["[sites.NAME.sensors.NAME]"] == set(sensor_table(Options, True).model_fields)


@pytest.mark.parametrize("name", DAEMON)
def test_the_reference_has_exactly_the_keys_of_a_daemons_table(name):
    """They stand under the table's own heading, on any page, or with its name before them."""
    keys = set().union(*(listed(page, "Key").get(f"[{name}]", ()) for page in PAGES))
    for key in set().union(*listed("docs/configuration.md", "Key").values()):
        if key.startswith(f"{name}."):
            keys.add(key.removeprefix(f"{name}."))
    assert {key.partition(".")[0] for key in keys} == set(DAEMON[name].model_fields)
    if name == "mqtt":  # the others refer to its tls
        assert {key.partition(".")[2] for key in keys} - {""} == inner_keys(DAEMON[name])


@pytest.mark.parametrize("kind", MODELS)
def test_a_models_page_has_exactly_its_options_and_names_its_quantities(kind):
    model, page = load_class(kind, MODELS), SHARED_PAGES.get(kind, f"docs/{kind}.md")
    sections = listed(page, "Option")
    options = sections[kind] if kind in SHARED_PAGES else set().union(*sections.values())
    assert options == set(model.Options.model_fields)
    assert inner_keys(model.Options) | set(model.quantities) <= mentioned(page)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimators_section_has_exactly_its_options(kind):
    options, page = load_class(kind, ESTIMATORS).Options, "docs/estimators.md"
    assert listed(page, "Option").get(kind, set()) == set(options.model_fields)
    assert inner_keys(options) | {kind} <= mentioned(page)


def test_the_section_on_learning_has_exactly_its_keys_and_their_options():
    page = "docs/estimators.md"
    assert listed(page, "Key")["Learning"] == set(Learning.model_fields)
    assert listed(page, "Option")["Learning"] == inner_keys(Learning)
