"""The values in a document of labels."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from sparse_tracking.errors import InputError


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
