"""Asks a question on the terminal until the answer is understood."""

import textwrap
from collections.abc import Callable
from shutil import get_terminal_size
from typing import TypeVar

from edge_estimator.ingest.values import normalize_text
from edge_estimator.settings.problems import Problems

Meaning = TypeVar("Meaning")


def say(text: str = "", indent: str = "") -> None:
    """Print a paragraph, broken to the terminal's width."""
    width = min(get_terminal_size().columns, 100) - 1
    print(textwrap.fill(text, width, initial_indent=indent, subsequent_indent=indent))


def rounded(reading: float) -> str:
    """Return a reading with no more digits than it takes to know it again."""
    return f"{reading:,.0f}" if abs(reading) >= 100 else f"{round(reading, 3):.3g}"


def ask(question: str, understand: Callable[[str], Meaning], default: str = "") -> Meaning:
    """Return what the answer means. ``understand`` raises a ValueError that says what is wrong.

    Enter alone gives the default, if there is one.
    """
    while True:
        try:
            typed = input(f"{question} [{default}] " if default else f"{question} ")
            if answer := normalize_text(typed).strip("\"'\u201c\u201d").strip() or default:
                return understand(answer)
            problem = "this needs an answer; Ctrl-C stops without writing anything"
        except Problems as error:
            problem = error.problems[0][1]
        except ValueError as error:
            problem = str(error)
        complain(problem)


def complain(problem: str) -> None:
    """Print what is wrong with an answer, as a sentence under it."""
    say(f"{problem[0].upper()}{problem[1:]}{'.' * (problem[-1] not in '.?')}", indent="  ")


def confirm(question: str, default: str) -> bool:
    """Return the answer to a question that takes yes or no."""
    return ask(question, one_of({"yes": True, "no": False}), default)


def one_of(choices: dict[str, Meaning]) -> Callable[[str], Meaning]:
    """Return a function that understands a choice, or its first letters, in any case."""

    def understand(answer: str) -> Meaning:
        fitting = [name for name in choices if name.lower().startswith(answer.lower())]
        if len(fitting) != 1:
            raise ValueError(f"answer {' or '.join(choices)}")
        return choices[fitting[0]]

    return understand


def unless_none(understand: Callable[[str], Meaning]) -> Callable[[str], Meaning | None]:
    """Return a function like ``understand`` that also takes "none" and "unknown"."""
    nothing = "none", "no", "unknown", "-"
    return lambda answer: None if answer.lower() in nothing else understand(answer)
