"""ROS's files of parameters, read without ROS, so that a command can run as the robot does."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.documents import LARGEST_YAML, parse_yaml
from sparse_tracking.io.text import read_text

_KEY = "ros__parameters"

LISTS = (
    "initial_box",
    "classes",
    "crop",
    "net.labels",
    "net.names",
    "cameras",
    "range_topics",
    "relay",
    "topic",
)
"""Text settings that may also be given as arrays."""
_SHAPES = ("lines", "zones")
"""The same, for those whose items hold commas."""


def plain(name: str, value: Any) -> object:
    """Return a parameter's value as its setting takes it."""
    if name in LISTS + _SHAPES and not isinstance(value, str):
        if value is None:  # How an empty YAML list arrives.
            return ""
        if isinstance(value, Sequence):
            return (";" if name in _SHAPES else ",").join(map(str, value))
    return value


class ParameterFiles:
    """The sections of some files, which apply in their order as they do for a node.

    Attributes:
        sections: By a node's full name, which may have wildcards, its values by dotted name.

    Raises:
        InputError: A file cannot be read, or is none of parameters.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self.sections: dict[str, dict[str, object]] = {}
        for path in paths:
            try:
                tree = parse_yaml(read_text(path, LARGEST_YAML), merge=True)
                sections = list(_sections(tree, ""))
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
            for pattern, values in sections:
                self.sections.setdefault(pattern, {}).update(values)

    def of(self, node: str) -> dict[str, object]:
        """Return the values that the node of that full name would start with."""
        matching = (values for pattern, values in self.sections.items() if matches(pattern, node))
        return {name: value for values in matching for name, value in values.items()}


def matches(pattern: str, node: str) -> bool:
    """Say whether a section is a node's: `*` stands for one part of its name, and `**` for any."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/")[1:])
    return bool(re.fullmatch("".join(parts), node))


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, object]]]:
    if not isinstance(tree, Mapping) or not tree or (not name and _KEY in tree):
        where = f"{name} is not above `{_KEY}:`" if name else "it names no node"
        raise InputError(f"{where}; write a node's name, below it `{_KEY}:`, and then the values")
    for key, value in tree.items():
        if key != _KEY:
            yield from _sections(value, f"{name}/{key.strip('/')}")
        elif isinstance(value, Mapping):
            yield name, dict(_flattened(value, ""))
        else:
            raise InputError(f"the `{_KEY}:` of {name} has no `name: value` indented below it")


def _flattened(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, plain(prefix + key, value)
