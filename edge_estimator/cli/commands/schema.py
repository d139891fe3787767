"""``edge-estimator schema``"""

import json
from enum import Enum
from typing import Annotated

import typer


class SchemaKind(Enum):
    CONFIG = "config"
    ESTIMATE = "estimate"
    EVENT = "event"


Kind = Annotated[
    SchemaKind, typer.Argument(metavar="KIND", help="One of: config, estimate, event.")
]


def schema(of: Kind) -> None:
    """Print the JSON Schema of a configuration, an estimate or an event."""
    from edge_estimator.settings.json_schema import configuration_schema
    from edge_estimator.site.output.json_schema import Estimate, Event, message_schema

    if of is SchemaKind.CONFIG:
        document = configuration_schema()
    else:
        document = message_schema(Estimate if of is SchemaKind.ESTIMATE else Event)
    print(json.dumps(document, indent=2))
