"""The one reader each of XML, JSON and YAML, within limits. Errors do not name the file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree
from ruamel.yaml import YAML, YAMLError, events

from sparse_tracking.errors import InputError
from sparse_tracking.io.text import read_text

LARGEST_DOCUMENT = 64 << 20
"""Bytes: some 400,000 boxes of CVAT's. Parsed, a document takes ten times its size and more."""

MOST_PARTS = 3_000_000
"""Elements, or objects and lists: more than a real export of the largest size has."""

LARGEST_YAML = 1 << 20
"""Bytes. A calibration has about 700, and a bag's metadata about 1,000 for each topic."""

_MOST_VALUES = 100_000
"""In YAML, where an alias counts as all that it stands for."""
_DEEPEST = 32
_TOO_MANY = f"it has over {MOST_PARTS:,} elements; export one clip at a time"


def read_xml(path: Path) -> Element:
    """Return a file's root."""
    return parse_xml(read_text(path, LARGEST_DOCUMENT))


def parse_xml(text: str) -> Element:
    """Return the root. A DTD is refused, so no entity is ever expanded or fetched."""
    if text.count("<") - text.count("</") > MOST_PARTS:
        raise InputError(_TOO_MANY)
    try:
        root: Element = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException as error:
        raise InputError("XML entities are not read; delete its <!DOCTYPE ...>") from error
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken ({error}); export it again") from error
    return root


def read_json(path: Path) -> Any:
    """Return the document."""
    text = read_text(path, LARGEST_DOCUMENT)
    if (parts := text.count("{") + text.count("[")) > MOST_PARTS:
        raise InputError(_TOO_MANY)
    if parts > max(200_000, len(text) / 10):  # The tersest export has 20 characters for each.
        raise InputError(f"it has {parts:,} elements with next to nothing in them; export it again")
    try:
        return json.loads(text, strict=False)
    except RecursionError as error:
        raise InputError("it is nested far deeper than any export of labels") from error
    except ValueError as error:
        raise InputError(f"its JSON is broken ({error}); export it again") from error


def parse_yaml(text: str, *, merge: bool = False) -> Any:
    """Return the first document as dictionaries, lists and strings. Tags are ignored.

    With `merge`, a repeated key adds to a mapping and replaces any other value, as it does in ROS.
    """
    stream: Iterator[Any] = YAML(typ="base").parse(text)
    anchors: dict[str, tuple[Any, int]] = {}
    count = 0

    def value_of(event: Any, depth: int) -> Any:
        nonlocal count
        before, line = count, event.start_mark.line + 1
        if is_alias := isinstance(event, events.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"the alias on line {line} stands for nothing above it")
            value, size = anchors[event.anchor]
        else:
            value, size = getattr(event, "value", None), 1
        if (count := count + size) > _MOST_VALUES:
            raise InputError(f"it has over {_MOST_VALUES:,} values, with what aliases stand for")
        if isinstance(event, events.CollectionStartEvent):
            if depth >= _DEEPEST:
                raise InputError(f"it is nested more than {_DEEPEST} deep on line {line}")
            value = []
            while not isinstance(inner := next(stream), events.CollectionEndEvent):
                value.append(value_of(inner, depth + 1))
            if isinstance(event, events.MappingStartEvent):
                value = _mapping(value, line, merge)
        if event.anchor and not is_alias:
            anchors[event.anchor] = value, count - before
        return value

    try:
        first = next((event for event in stream if isinstance(event, events.NodeEvent)), None)
        return first and value_of(first, 0)
    except InputError:
        raise
    # The parser asserts that it knows the version, and lets `chr` refuse an escape.
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        cause = " ".join(str(getattr(error, "problem", error)).split())
        raise InputError(f"it is not YAML{where}: {cause[:80]}") from error


def _mapping(items: list[Any], line: int, merge: bool) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str):
            raise InputError(f"the mapping from line {line} on has a key that is no name")
        if merge:
            mapping[key] = _merged(mapping.get(key), value)
        elif mapping.setdefault(key, value) != value:
            raise InputError(f"it gives {key[:40]!r} twice, with different values")
    return mapping


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}
