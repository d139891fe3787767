"""Text that users choose and that ends up in topics, metric labels and CSV cells."""

from typing import Annotated

from pydantic import AfterValidator

_LONGEST_NAME = 128


def _name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise ValueError(f"a name needs 1 to {_LONGEST_NAME} printable characters")
    return name


def _level(name: str) -> str:
    if set(name) & set("/+#"):
        raise ValueError("this name becomes part of a topic; leave out /, + and #")
    return name


def _filter(topic: str) -> str:
    levels = topic.split("/")
    if not (topic and topic.isprintable() and len(topic.encode()) < 2**16):
        raise ValueError("a topic needs 1 to 65,535 bytes of printable text")
    if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
        raise ValueError('a wildcard must fill a level, with # last, as in "farm/+/up" or "farm/#"')
    if levels[0] == "$share":
        raise ValueError("a shared subscription splits a site's readings; use the plain topic")
    return topic


def _topic(topic: str) -> str:
    if set(topic) & set("+#") or topic.startswith("$") or topic.endswith("/"):
        raise ValueError("messages are published here; leave out +, #, a first $ and a last /")
    return topic


Name = Annotated[str, AfterValidator(_name)]
TopicLevel = Annotated[Name, AfterValidator(_level)]
TopicFilter = Annotated[str, AfterValidator(_filter)]
Topic = Annotated[TopicFilter, AfterValidator(_topic)]
