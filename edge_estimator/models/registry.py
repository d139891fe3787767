"""The registry of models by name. Each is imported only when a site asks for it."""

from collections.abc import Mapping
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import Any

MODELS = {
    "soil": "edge_estimator.models.soil:Soil",
    "hopper": "edge_estimator.models.hopper:Hopper",
    "river": "edge_estimator.models.river:River",
    "solute": "edge_estimator.models.solute:Solute",
}


def load_class(kind: str, registry: Mapping[str, str]) -> Any:
    """Return the class that ``kind`` names: a key of the registry, or ``package.module:Class``."""
    if kind not in registry and ":" not in kind:
        raise ValueError(f'"{kind}" is unknown; {suggest(kind, registry)}')
    try:
        return resolve_name(registry.get(kind, kind))
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(
            f'cannot load "{kind}": {error}; install its package or add it to PYTHONPATH'
        ) from error


def suggest(word: str, choices: Mapping[str, object]) -> str:
    """Return the advice for a word that is not among the choices, to end an error message."""
    if close := get_close_matches(word.lower(), choices, n=1):
        return f'did you mean "{close[0]}"?'
    return f"choose from: {', '.join(choices)}" if choices else "remove it"
