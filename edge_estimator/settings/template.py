"""Makes many similar sites from one site's keys and a table of what differs."""

import re
from collections.abc import Container, Iterator, Mapping
from functools import partial
from typing import Any

from pydantic import ConfigDict

from edge_estimator.models.options import Options
from edge_estimator.settings.daemon import LocalPath
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.names import TopicLevel
from edge_estimator.settings.problems import Problems, dotted, validate
from edge_estimator.settings.sensor import ResolvedSensor, read_sensor, resolve
from edge_estimator.settings.site import SiteSettings
from edge_estimator.settings.site_table import Row, heading, read_table

_PLACEHOLDER = re.compile(r"\{([\w -]+)\}")
_COMMA_NUMBER = re.compile(r"-?\d+,\d+( ?[^\d,][^,]*)?")
_VERBATIM = "topic", "select", "field", "column"
"""Keys in which a comma is never a decimal mark."""


class Template(Options):
    """A site's keys, in whose text ``{column}`` stands for a cell of ``table``."""

    model_config = ConfigDict(extra="allow")

    table: LocalPath


class _Named(Options):
    name: TopicLevel


def expand(name: str, template: Template, taken: Container[str]) -> dict[str, SiteSettings]:
    """Return a site for each row of the table, named by its ``name`` column."""
    keys, path = template.model_extra or {}, template.table
    builder, sites = _SiteBuilder(keys), dict[str, SiteSettings]()
    for row in read_table(path, sorted({"name", *_columns(keys)})):
        site, place = row.cells["name"], f"{path}: line {row.line}"
        if site in sites or site in taken:
            raise InputError(f'{place}: there is already a site "{site}"; rename one')
        try:
            validate(_Named, {"name": site})
        except Problems as error:
            raise InputError(f"{place}: {error}") from None
        try:
            sites[site] = builder.build(row)
        except Problems as error:
            lines = (f"{place}: {dotted(('templates', name, *k))}: {t}" for k, t in error.problems)
            raise InputError("\n".join(lines)) from None
    if not sites:
        raise InputError(f"{path}: has only a header; add a row for each site")
    return sites


class _SiteBuilder:
    """Makes the sites of one template, validating each distinct site or sensor table once."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._keys = keys
        self._site_columns = _columns({k: v for k, v in keys.items() if k != "sensors"})
        self._sensor_columns: dict[str, list[str]] = {}
        self._firsts: dict[object, SiteSettings] = {}
        self._sources: dict[object, ResolvedSensor] = {}

    def build(self, row: Row) -> SiteSettings:
        kind = tuple(row.cells[column] for column in self._site_columns)
        if kind not in self._firsts:
            self._firsts[kind] = validate(SiteSettings, _fill(self._keys, row))
        first = self._firsts[kind]
        return first.with_sensors({name: self._source(name, first, row) for name in first.sources})

    def _source(self, name: str, first: SiteSettings, row: Row) -> ResolvedSensor:
        keys, model = self._keys["sensors"][name], first.model
        if name not in self._sensor_columns:
            self._sensor_columns[name] = _columns(keys)
        key = name, id(model), *(row.cells[column] for column in self._sensor_columns[name])
        if key not in self._sources:
            try:
                given = read_sensor(_fill(keys, row), model.factory)
            except Problems as error:
                raise Problems([(("sensors", name, *k), t) for k, t in error.problems]) from None
            self._sources[key] = resolve(name, given, model, bool(first.topic_count))
        return self._sources[key]


def _columns(value: object) -> list[str]:
    return sorted({heading(name) for text in _texts(value) for name in _PLACEHOLDER.findall(text)})


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(inner)


def _fill(value: Any, row: Row, verbatim: bool = False) -> Any:
    if isinstance(value, str):
        return _PLACEHOLDER.sub(partial(_cell, row, verbatim), value) if "{" in value else value
    if isinstance(value, dict):
        return {k: _fill(v, row, verbatim or k in _VERBATIM) for k, v in value.items()}
    return [_fill(v, row, verbatim) for v in value] if isinstance(value, list) else value


def _cell(row: Row, verbatim: bool, placeholder: re.Match[str]) -> str:
    cell = row.cells[heading(placeholder[1])]
    if row.decimal_comma and not verbatim and _COMMA_NUMBER.fullmatch(cell):
        return cell.replace(",", ".")
    return cell
