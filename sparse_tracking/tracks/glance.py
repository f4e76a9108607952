"""A look at the whole picture, to tell a frame that repeats or that is unlike the last."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, finite, resample, standardise, to_grey

_PIXELS = 96 * 96  # Enough to recognise the middle quarter after a zoom, and quick to take.
_SPOT = (24, 24)  # Samples of the target's box, which may fall between those of the whole picture.
_RATE = 0.2  # A frame's share in the usual change.
_FIRST_CHANGE = 0.02  # Until it is known, the usual change is that of a camera on a car.
_ABRUPT = (0.01, 4.0)  # A change is abrupt above this, plus so many times the usual one.
_ALWAYS_ABRUPT = 0.25  # And by this much over the usual, however fast the camera swings.
_NEGATIVE = 1.6  # A correlation under -0.6, which another scene hardly has.
_ECHO = 0.02  # A compressed repeat changes by under this share of the usual,
_SPOT_ECHO = 0.02  # and the target by under this share of its contrast.


class Glance(NamedTuple):
    """One frame, in small.

    Attributes:
        shape: The frame's height and width.
        thumbnail: With the frame's channels and units.
        grey: The thumbnail, standardised; all zeros for a flat frame.
        change: One less its correlation with the frame before.
        usual_change: The running mean of that.
        abrupt: Whether it changed far more than usual.
    """

    shape: tuple[int, ...]
    thumbnail: Floats
    grey: Floats
    change: float = 0.0
    usual_change: float = _FIRST_CHANGE
    abrupt: bool = False

    @property
    def flat(self) -> bool:
        """Whether the frame shows nothing."""
        return not self.grey.any()


class Spot(NamedTuple):
    """Samples of a box in one frame."""

    box: Box
    pixels: Image


def glance_at(image: Image, last: Glance | None = None) -> Glance:
    """Return the glance at a frame that follows `last`."""
    height, width = image.shape[:2]
    scale = min(math.sqrt(_PIXELS / (height * width)), 1.0)
    size = max(round(width * scale), 2), max(round(height * scale), 2)
    thumbnail = finite(cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT))
    grey = standardise(to_grey(thumbnail))
    if last is None:
        return Glance((height, width), thumbnail, grey)
    usual = last.usual_change
    if last.shape != (height, width) or last.thumbnail.shape != thumbnail.shape:
        return Glance((height, width), thumbnail, grey, 1.0, usual, abrupt=True)
    change = _change(last.grey, grey)
    bound = min(_ABRUPT[0] + _ABRUPT[1] * usual, usual + _ALWAYS_ABRUPT)
    usual += _RATE * (min(change, bound) - usual)
    return Glance((height, width), thumbnail, grey, change, usual, change > bound)


def change_between(first: Glance, second: Glance) -> float:
    """Return one less the correlation of two pictures; 1 if their shapes differ."""
    return _change(first.grey, second.grey) if first.grey.shape == second.grey.shape else 1.0


def is_negative(first: Glance, second: Glance) -> bool:
    """Say whether one picture is the other's negative, though the camera may have moved."""
    return change_between(first, second) > _NEGATIVE


def _change(first: Floats, second: Floats) -> float:
    return cv2.norm(first, second, cv2.NORM_L2SQR) / (2 * first.size)


def spot_of(image: Image, box: Box) -> Spot:
    """Sample `box`."""
    return Spot(box, resample(image, box, _SPOT, cv2.INTER_NEAREST))


def repeats(image: Image, now: Glance, last: Glance, spot: Spot) -> bool:
    """Say whether a frame shows the same moment as the one that `last` and `spot` are of."""
    if now.change > _ECHO * last.usual_change or now.flat:
        return False
    before, after = finite(spot.pixels), finite(spot_of(image, spot.box).pixels)
    # Between the quartiles, or a bright crosshair would count as the target's contrast.
    levels = np.sort(to_grey(before), axis=None)
    contrast = levels[-len(levels) // 4] - levels[len(levels) // 4]
    return bool(np.abs(after - before).mean() <= _SPOT_ECHO * contrast)
