"""Axis-aligned boxes: checks and overlaps."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.errors import InputError

LARGEST_BOX = 4.0
"""How many times the image's width or height a box may measure."""


class Box(NamedTuple):
    """A box in pixels, 0-based, from the top-left corner. Pixel `i` spans `i` to `i + 1`."""

    x: float
    y: float
    w: float
    h: float

    @classmethod
    def around(cls, centre_x: float, centre_y: float, w: float, h: float) -> "Box":
        """Return the box of that size and centre."""
        return cls(float(centre_x - w / 2), float(centre_y - h / 2), float(w), float(h))

    @property
    def centre(self) -> tuple[float, float]:
        """The centre as `x, y`."""
        return self.x + self.w / 2, self.y + self.h / 2

    @property
    def size(self) -> float:
        """The side of the square of the same area."""
        return math.sqrt(self.w * self.h)

    @property
    def corners(self) -> NDArray[np.float64]:
        """The corners as `(4, 2)`, clockwise from the top left."""
        x, y, w, h = self
        return np.array([[x, y], [x + w, y], [x + w, y + h], [x, y + h]])

    def turned(self, angle: float) -> NDArray[np.float64]:
        """Return the corners after a turn about the centre by `angle` radians, clockwise."""
        if not angle:
            return self.corners
        cos, sin = math.cos(angle), math.sin(angle)
        return np.asarray((self.corners - self.centre) @ [[cos, sin], [-sin, cos]] + self.centre)

    def enclosing(self, angle: float) -> "Box":
        """Return the upright box around those corners."""
        if not angle:
            return self
        cos, sin = abs(math.cos(angle)), abs(math.sin(angle))
        return Box.around(*self.centre, cos * self.w + sin * self.h, sin * self.w + cos * self.h)


def check_box(box: Iterable[float], shape: tuple[int, ...]) -> Box:
    """Return `box` as a `Box`, or say why it cannot mark a target in an image of `shape`."""
    try:
        checked = Box(*(float(value) for value in box))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"a box is four numbers x, y, w, h, not {box!r}") from None
    height, width = shape[:2]
    if not all(map(math.isfinite, checked)):
        fault = "is not finite"
    elif min(checked.w, checked.h) < 1e-3:
        fault = "is empty: its width and height must be positive"
    elif checked.w > LARGEST_BOX * width or checked.h > LARGEST_BOX * height:
        fault = f"is far larger than the {width}x{height} image"
    elif share_inside(checked, shape) == 0:
        fault = f"lies wholly outside the {width}x{height} image"
    else:
        return checked
    raise InputError(f"box {','.join(f'{value:g}' for value in checked)} {fault}")


def share_inside(box: Box, shape: tuple[int, ...]) -> float:
    """Return the share of the box's area that lies in an image of `shape`."""
    across = min(box.x + box.w, shape[1]) - max(box.x, 0.0)
    down = min(box.y + box.h, shape[0]) - max(box.y, 0.0)
    return max(across, 0.0) * max(down, 0.0) / (box.w * box.h)


def clipped(box: Box, shape: tuple[int, ...]) -> Box:
    """Return the part of `box` in an image of `shape`; all of it if there is none."""
    if 0 <= box.x <= shape[1] - box.w and 0 <= box.y <= shape[0] - box.h:
        return box
    x, y = max(box.x, 0.0), max(box.y, 0.0)
    w, h = min(box.x + box.w, shape[1]) - x, min(box.y + box.h, shape[0]) - y
    return Box(x, y, w, h) if min(w, h) > 0 else box


def shifted(box: Box, across: float, down: float) -> Box:
    """Return `box` moved by these many pixels."""
    x, y, w, h = box
    return Box(x + across, y + down, w, h)


def intersection(first: ArrayLike, second: ArrayLike) -> NDArray[np.float64]:
    """Return the area that boxes `(..., 4)` share. The leading axes broadcast."""
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    across, down = (
        np.minimum(a[..., n] + a[..., n + 2], b[..., n] + b[..., n + 2])
        - np.maximum(a[..., n], b[..., n])
        for n in (0, 1)
    )
    return np.asarray(np.maximum(across, 0.0) * np.maximum(down, 0.0))


def overlap(first: ArrayLike, second: ArrayLike) -> NDArray[np.float64]:
    """Return the intersection over union of boxes `(..., 4)`; 0 where one is NaN or empty."""
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    shared = intersection(a, b)
    union = a[..., 2] * a[..., 3] + b[..., 2] * b[..., 3] - shared
    return np.asarray(np.fmax(shared / np.maximum(union, 1e-12), 0.0))


def pair_intersection(first: Sequence[float], second: Sequence[float]) -> float:
    """Return `intersection` for two finite boxes, in a small part of its time."""
    across = min(first[0] + first[2], second[0] + second[2]) - max(first[0], second[0])
    down = min(first[1] + first[3], second[1] + second[3]) - max(first[1], second[1])
    return max(across, 0.0) * max(down, 0.0)


def pair_overlap(first: Box, second: Box) -> float:
    """Return `overlap` for two finite boxes, in a small part of its time."""
    shared = pair_intersection(first, second)
    return shared / max(first.w * first.h + second.w * second.h - shared, 1e-12)
