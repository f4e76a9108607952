"""One look at one target, in the form that a gallery stores and a classifier reads."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image, check_frame, crop, to_grey

PICTURE_SIDE = 64
"""Part of the gallery's file format."""


class Crop(NamedTuple):
    """The contents of a box, free of the camera's depth, gain and offset.

    Attributes:
        picture: `(64, 64)` grey, stretched to a square and to the range 0..255.
        size: The box's width and height in the image's pixels.
        levels: The image's values that became 0 and 255.
    """

    picture: NDArray[np.uint8]
    size: tuple[float, float]
    levels: tuple[float, float]

    @property
    def is_flat(self) -> bool:
        """Whether the box held a single value, and so shows nothing."""
        low, high = self.levels
        return high - low <= 1e-6 * max(abs(low), abs(high))


def view_in(image: Image, box: Box) -> Crop:
    """Return the view of `box` in a checked image."""
    grey = to_grey(crop(image, box, (PICTURE_SIDE, PICTURE_SIDE)))
    low, high, _, _ = cv2.minMaxLoc(grey)
    gain = 255 / (high - low) if high > low else 0.0
    picture = cv2.convertScaleAbs(grey - np.float32(low), alpha=gain)
    return Crop(np.asarray(picture, np.uint8), (box.w, box.h), (low, high))


def view_of(picture: object) -> Crop:
    """Return the view of a whole crop: any size and depth, grey or BGR."""
    image = check_frame(picture)
    return view_in(image, Box(0.0, 0.0, float(image.shape[1]), float(image.shape[0])))
