"""Stretching a deep picture to 8 bits, unspoilt by telemetry rows and dead pixels."""

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Image

_SAMPLED_ROWS = 128
"""About how many rows, and as many columns, tell the range."""
_BULK = (0.1, 0.9)
"""The quantiles between which values are surely picture."""
_REACH = 1.0
"""How many times the bulk's span a value may lie outside it and not be suspected."""
_WILD_LINE = 0.5
"""A row or column with this share of suspects holds data, not picture."""
_SOLID = np.ones((3, 3), np.uint8)
"""Suspects that fill this many samples are a hot or cold thing."""


def usual_range(image: Image, low: float = 0.005, high: float = 0.999) -> tuple[float, float]:
    """Return the quantiles `low` and `high` of the picture's values, without the wild ones.

    Wild values are not finite, or lie far from the rest in whole lines, in specks, or stuck at
    one value. The two bounds are equal only where the picture is flat.
    """
    stride = max(min(image.shape[:2]) // _SAMPLED_ROWS, 1)
    sample = image[::stride, ::stride].astype(np.float64)
    finite = np.isfinite(sample)
    values = np.sort(sample[finite])
    if not values.size:
        return 0.0, 0.0
    least, most = float(values[0]), float(values[-1])
    bottom, top = _quantiles(values, *_BULK)
    floor, ceiling = bottom - _REACH * (top - bottom), top + _REACH * (top - bottom)
    if least < floor or most > ceiling:
        suspect = finite & ((sample < floor) | (sample > ceiling))
        stuck = suspect & ((sample == least) | (sample == most))
        values = np.sort(sample[finite & ~stuck & ~_thin(suspect)])
    bottom, top = _quantiles(values, low, high) if values.size else (least, most)
    return (bottom, top) if top > bottom else (least, most)


def to_bytes(image: Image, bounds: tuple[float, float] | None = None) -> NDArray[np.uint8]:
    """Stretch `bounds`, or else the `usual_range`, to 0..255. NaN becomes 0."""
    low, high = bounds or usual_range(image)
    with np.errstate(all="ignore"):
        levels = (image.astype(np.float32) - low) * (255 / ((high - low) or 1.0))
        return np.nan_to_num(levels.clip(0, 255).round(), copy=False).astype(np.uint8)


def _quantiles(ordered: NDArray[np.float64], low: float, high: float) -> tuple[float, float]:
    last = len(ordered) - 1
    return float(ordered[round(low * last)]), float(ordered[round(high * last)])


def _thin(suspect: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the suspects that are no part of a solid thing, and whole lines of them."""
    marked = suspect.any(axis=2) if suspect.ndim == 3 else suspect
    rows, columns = (marked.mean(axis, keepdims=True) >= _WILD_LINE for axis in (1, 0))
    lines = rows | columns
    solid = cv2.morphologyEx(
        (marked & ~lines).astype(np.uint8), cv2.MORPH_OPEN, _SOLID, borderValue=(0,)
    )
    thin: NDArray[np.bool_] = lines | (marked & (solid == 0))
    return thin[..., None] if suspect.ndim == 3 else thin
