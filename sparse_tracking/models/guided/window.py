"""The search window: all of a frame that the compiled step sees.

The window follows the box in size and proportions, so the target always covers the same part of
it. Its shape is fixed, so neither cost nor compilation depends on the camera or the target.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.gradients import side_for
from sparse_tracking.imaging.images import Floats, Image, crop, to_grey

CELLS = 32
SIDE = side_for(CELLS)

_HALF = SIDE // 2 - 1
_HUES_FROM_BGR = np.array([(0.0, -1.0, 1.0), (1.0, -0.5, -0.5)], np.float32)
_NARROWEST = 8.0


class Window(NamedTuple):
    """Planes of zero mean, divided by the luminance's deviation, so gain and offset are gone.

    Each array stays under 100 kB, above which JAX hands it over on another thread.

    Attributes:
        grey: `(SIDE, SIDE)` luminance.
        hues: Red less green, and blue less yellow, at half size.
    """

    grey: Any
    hues: Any


BLANK = Window(np.zeros((SIDE, SIDE), np.float32), np.zeros((2, _HALF, _HALF), np.float32))
"""What is cut where the picture is flat."""


def extent_of(box: Box, search_area: float) -> Floats:
    """Return the width and height of the target in the window's pixels."""
    sides = np.array([box.w, box.h])
    return np.maximum(SIDE * sides / (sides + search_area * box.size), _NARROWEST, dtype=np.float32)


def cut_window(image: Image, box: Box, extent: Floats) -> Window:
    """Return the window around `box`."""
    width, height = box.w * SIDE / float(extent[0]), box.h * SIDE / float(extent[1])
    pixels = crop(image, Box.around(*box.centre, width, height), (SIDE, SIDE))
    grey = to_grey(pixels)
    level, deviation = (value.item() for value in cv2.meanStdDev(grey))
    if deviation <= 1e-6 * abs(level) + 1e-30:
        return BLANK
    hues = BLANK.hues
    if pixels.ndim == 3:
        half = cv2.resize(pixels[1:-1, 1:-1], (_HALF, _HALF), interpolation=cv2.INTER_AREA)
        hues = np.matmul(_HUES_FROM_BGR, half.reshape(-1, 3).T)
        hues = ((hues - hues.mean(axis=1, keepdims=True)) / deviation).reshape(2, _HALF, _HALF)
    return Window((grey - np.float32(level)) * np.float32(1 / deviation), hues)
