"""Writes ``--help`` in plain words, without the types and brackets that Typer would print."""

import inspect
from collections.abc import Mapping
from typing import Any, get_type_hints

from typer.core import TyperCommand, TyperGroup

# Typer's contexts, formatters and parameters are Click's classes in some versions, and private
# copies of them in others. So they have no type here.


class PlainCommand(TyperCommand):
    """A command whose help names each value by what it is."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        names = [_value_name(p) if p.required else f"[{_value_name(p)}]" for p in arguments]
        return names + ["[OPTIONS]"] * (len(arguments) < len(self.params))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_page(self, ctx, formatter, {})


class PlainGroup(TyperGroup):
    """The program, whose help lists each command under the heading of its help panel."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary = " ".join((command.help or "").partition("\n\n")[0].split())
            groups.setdefault(getattr(command, "rich_help_panel", ""), []).append((name, summary))
        _write_page(self, ctx, formatter, groups)


def _write_page(
    command: Any, ctx: Any, formatter: Any, commands: Mapping[str, list[tuple[str, str]]]
) -> None:
    sections: dict[str, list[tuple[str, str]]] = {**commands, "Arguments": [], "Options": []}
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument":
            # Beside Click 8.5, Typer 0.24 loses an argument's help; its annotation still has it.
            hint = get_type_hints(command.callback, include_extras=True)[parameter.name]
            sections["Arguments"].append((_value_name(parameter), hint.__metadata__[0].help))
        else:
            flags = ", ".join(parameter.opts)
            name = flags if parameter.is_flag else f"{flags} {_value_name(parameter)}"
            sections["Options"].append((name, parameter.help))
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    formatter.write_text(inspect.cleandoc(command.help))
    width = max(len(name) for rows in sections.values() for name, _ in rows)
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in rows])


def _value_name(parameter: Any) -> str:
    """Return the word that stands for a value. All values but files need a ``metavar``."""
    return str(parameter.metavar or "FILE")
