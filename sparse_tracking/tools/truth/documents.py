"""XML and JSON within limits, so that no file takes the machine's memory or time."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from sparse_tracking.errors import InputError
from sparse_tracking.io.text import read_text

LARGEST_DOCUMENT = 64 << 20
"""Bytes: some 400,000 boxes of CVAT's. Parsed, a document takes ten times its size and more."""

MOST_PARTS = 3_000_000
"""Elements, or objects and lists: more than a real export of the largest size has."""

_TOO_MANY = f"it has over {MOST_PARTS:,} elements; export one clip at a time"


def read_xml(path: Path) -> Element:
    """Return the root. A DTD is refused, so no entity is ever expanded or fetched."""
    text = read_text(path, LARGEST_DOCUMENT).lstrip()
    if text.count("<") - text.count("</") > MOST_PARTS:
        raise InputError(_TOO_MANY)
    try:
        root: Element = ElementTree.fromstring(text, forbid_dtd=True)
    except DefusedXmlException as error:
        raise InputError("XML entities are not read; delete its <!DOCTYPE ...>") from error
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken ({error}); export it again") from error
    return root


def read_json(path: Path) -> Any:
    """Return the document."""
    text = read_text(path, LARGEST_DOCUMENT)
    if text.count("{") + text.count("[") > MOST_PARTS:
        raise InputError(_TOO_MANY)
    try:
        return json.loads(text, strict=False)
    except RecursionError as error:
        raise InputError("it is nested far deeper than any export of labels") from error
    except ValueError as error:
        raise InputError(f"its JSON is broken ({error}); export it again") from error


def number(value: Any) -> float:
    """Return a finite number, which a document may have put in quotes."""
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is no finite number")
    return result


def whole(value: Any) -> int:
    """Return a frame's number."""
    result = number(value)
    if result % 1 or abs(result) > 1e15:
        raise ValueError(f"{value!r} is no frame number")
    return int(result)


def size_of(width: Any, height: Any) -> tuple[float, float] | None:
    """Return a picture's size, or None where a tool has left it out or written 0."""
    size = number(width or 0), number(height or 0)
    return size if min(size) >= 1 else None


def one_size(sizes: set[tuple[float, float] | None]) -> tuple[float, float] | None:
    """Return the size that all pictures have, if there is one."""
    return next(iter(sizes)) if len(sizes) == 1 else None


@contextlib.contextmanager
def expecting(format_name: str) -> Iterator[None]:
    """Turn the errors of walking a document of another shape into a refusal."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"it is not {format_name} ({cause[:80]}); export it again") from error
