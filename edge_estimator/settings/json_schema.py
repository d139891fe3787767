"""The JSON Schema of a configuration, from the classes that validate one.

pydantic knows what a field holds. Where a user writes something else, the forms are given here.
"""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from edge_estimator.estimators.cascade.estimator import STAGE_KINDS
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.options import Options
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.models.units import amount
from edge_estimator.settings.calibration import Calibration
from edge_estimator.settings.load import Settings
from edge_estimator.settings.sensor import SensorSettings, sensor_table

Schema = dict[str, Any]

_TEXT, _SWITCH = {"type": "string"}, {"type": "boolean"}
_AMOUNT = {"type": ["number", "string"], "pattern": r"^\s*[-+]?\.?\d"}
_PAIR = {"type": "array", "items": _AMOUNT, "minItems": 2, "maxItems": 2}
_COLUMN = {"type": ["string", "integer"], "minimum": 1}
_OWN_KIND = {"type": "string", "pattern": ":", "description": "file.py:Class or module:Class"}


def _any(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _is_kind(kind: str) -> Schema:
    return {"type": "object", "properties": {"kind": {"const": kind}}, "required": ["kind"]}


class _Generator(GenerateJsonSchema):
    def model_schema(self, schema: core_schema.ModelSchema) -> Schema:
        if schema["cls"] is SensorSettings:  # it also takes the keys of the built-in models
            return self.resolve_ref_schema(self._of(sensor_table(Options, True)))
        table = super().model_schema(schema)
        fields, forms = table.get("properties", {}), self._forms()
        for name, held in fields.items():
            for limit in ("ge", "gt", "le", "lt"):  # no schema can test an amount with a unit
                held.pop(limit, None)
            if written := forms.get(f"{schema['cls'].__name__}.{name}") or forms.get(name):
                fields[name] = written(held)
        return table

    def _forms(self) -> Mapping[str, Callable[[Schema], Schema]]:
        """Return the written form of each key, under ``Class.key`` or under a bare key."""
        return {
            "tls": lambda held: _any(_SWITCH, held),
            "MqttSettings.protocol": lambda held: {"enum": [*held["enum"], 5]},
            "SiteSettings.model": lambda _: self._choice(MODELS, _OWN_KIND),
            "SiteSettings.estimator": lambda _: self._choice(ESTIMATORS, _OWN_KIND),
            "SiteSettings.timezone": lambda _: _TEXT,
            "SiteSettings.time_column": lambda _: _any(_COLUMN, _list(_COLUMN)),
            "SensorSettings.calibration": lambda _: _any({"const": "topp"}, self._of(Calibration)),
            "SensorSettings.select": lambda _: {"type": "object"},
            "SensorSettings.column": lambda _: _COLUMN,
            "SensorSettings.position": lambda _: _PAIR,
            "Learning.parameters": lambda held: _any(_list(_TEXT), held),
            "Learning.biases": lambda held: _any(_SWITCH, _list(_TEXT), held),
            "Learning.inputs": lambda held: _any(_SWITCH, held),
            "CascadeOptions.stages": lambda _: _list(self._choice(STAGE_KINDS)),
            "HopperOptions.hopper_table": lambda _: _list(_PAIR),
            "HopperOptions.displacement_table": lambda _: _list(_PAIR),
            "SoilOptions.initial_sd": lambda _: _AMOUNT,
            "SoilOptions.daily_sd": lambda _: _AMOUNT,
            "SoluteOptions.released": lambda _: _TEXT,
            "SoluteOptions.source": lambda _: _PAIR,
        }

    def _of(self, table: type) -> Schema:
        return self.generate_inner(TypeAdapter(table).core_schema)

    def _choice(self, registry: Mapping[str, str], *others: Schema) -> Schema:
        """Return the schema of a kind alone, or of a table with a kind and its options."""
        kinds, cases = _any({"enum": list(registry)}, *others), []
        for kind in registry:
            options = self.resolve_ref_schema(self._of(load_class(kind, registry).Options))
            keys = {"kind": {"const": kind}, **options["properties"]}
            cases.append({"if": _is_kind(kind), "then": {**options, "properties": keys}})
        table = {"properties": {"kind": kinds}, "required": ["kind"], "allOf": cases}
        return {"type": ["string", "object"], "if": _TEXT, "then": kinds, "else": table}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> Schema:
        if getattr(schema["function"]["function"], "func", None) is amount:
            return dict(_AMOUNT)
        return super().function_before_schema(schema)

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> Schema:
        return {}

    def any_schema(self, schema: core_schema.AnySchema) -> Schema:
        """Treat an untyped field as an amount, whose unit only the model knows."""
        return dict(_AMOUNT)

    def nullable_schema(self, schema: core_schema.NullableSchema) -> Schema:
        """Leave out null, which TOML does not have."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> Schema:
        """Leave out defaults, which are held in other units than a bare number means."""
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def configuration_schema() -> Schema:
    """Return the schema of keys, types and choices. Only ``check`` tests units and combinations."""
    schema = Settings.model_json_schema(schema_generator=_Generator)
    schema["$defs"]["SiteSettings"]["allOf"] = [_quantities(kind) for kind in MODELS]
    return {"$schema": _Generator.schema_dialect, **schema, "title": "edge-estimator configuration"}


def _quantities(kind: str) -> Schema:
    """Return the rule that a site's sensors report only quantities that its model takes."""
    sensor = {"properties": {"quantity": {"enum": list(load_class(kind, MODELS).quantities)}}}
    return {
        "if": {"properties": {"model": _any({"const": kind}, _is_kind(kind))}},
        "then": {"properties": {"sensors": {"additionalProperties": sensor}}},
    }
