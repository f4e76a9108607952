"""Camera-change detection: repeats, jumps and cuts, found by comparing thumbnails."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import (
    Floats,
    Image,
    finite,
    resample,
    standardise,
    to_grey,
    winsorised,
)

_PIXELS = 96 * 96  # The thumbnail's area. Chosen so that a fourfold zoom can still be registered.
_BOX_SAMPLES = (24, 24)  # The grid on the target, which the thumbnail may miss. Tuned on SOT.
_RATE = 0.2  # Learning rate of the usual change. Tuned on SOT.
_FIRST_CHANGE = 0.02  # The usual change until it is measured, as on a moving car. Tuned on SOT.
_ABRUPT = (0.01, 4.0)  # A change is abrupt above this plus so many usual ones. Tuned on SOT.
_ALWAYS_ABRUPT = 0.25  # A change this far above the usual one is always abrupt. Tuned on SOT.
_CUT = 0.4  # A larger change is a cut, unless the pictures can be registered. Tuned on SOT.
_FAST_CUT = (2.0, 0.7)  # A cut also needs so many usual changes, up to this limit. Tuned on SOT.
_NEGATIVE = 1.6  # A larger change (a correlation under -0.6) is a polarity switch. Tuned on SOT.
_REPEAT = 0.02  # A compressed repeat changes by under this share of the usual. Tuned on SOT.
_BOX_REPEAT = 0.02  # A repeat changes the target by under this share of its contrast. Tuned on SOT.


class Signature(NamedTuple):
    """A thumbnail of a frame, and how much it differs from the one before.

    Attributes:
        shape: The frame's height and width.
        thumbnail: With the frame's channels and units.
        grey: The thumbnail, standardised; all zeros for a flat frame.
        change: One minus its correlation with the frame before.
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

    @property
    def cut_threshold(self) -> float:
        """The change beyond which the next picture may show another scene."""
        return min(max(_CUT, _FAST_CUT[0] * self.usual_change), _FAST_CUT[1])


class BoxSamples(NamedTuple):
    """Samples of a box in one frame."""

    box: Box
    pixels: Image


def signature_of(image: Image, last: Signature | None = None) -> Signature:
    """Return the signature of a frame that follows `last`."""
    height, width = image.shape[:2]
    scale = min(math.sqrt(_PIXELS / (height * width)), 1.0)
    size = max(round(width * scale), 2), max(round(height * scale), 2)
    thumbnail = winsorised(cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT))
    grey = standardise(to_grey(thumbnail))
    if last is None:
        return Signature((height, width), thumbnail, grey)
    usual = last.usual_change
    if last.shape != (height, width) or last.thumbnail.shape != thumbnail.shape:
        return Signature((height, width), thumbnail, grey, 1.0, usual, abrupt=True)
    change = _change(last.grey, grey)
    bound = min(_ABRUPT[0] + _ABRUPT[1] * usual, usual + _ALWAYS_ABRUPT)
    usual += _RATE * (min(change, bound) - usual)
    return Signature((height, width), thumbnail, grey, change, usual, change > bound)


def between(first: Signature, second: Signature) -> float:
    """Return one minus the correlation of two pictures; 1 if their shapes differ."""
    return _change(first.grey, second.grey) if first.grey.shape == second.grey.shape else 1.0


def is_negative(first: Signature, second: Signature) -> bool:
    """Say whether one picture is the other's negative, though the camera may have moved."""
    return between(first, second) > _NEGATIVE


def _change(first: Floats, second: Floats) -> float:
    return cv2.norm(first, second, cv2.NORM_L2SQR) / (2 * first.size)


def sample_box(image: Image, box: Box) -> BoxSamples:
    """Return a coarse grid of the pixels in `box`."""
    return BoxSamples(box, resample(image, box, _BOX_SAMPLES, cv2.INTER_NEAREST))


def repeats(image: Image, now: Signature, last: Signature, samples: BoxSamples) -> bool:
    """Say whether a frame shows the same moment as the one that `last` and `samples` are of."""
    if now.change > _REPEAT * last.usual_change or now.flat:
        return False
    before, after = finite(samples.pixels), finite(sample_box(image, samples.box).pixels)
    # Between the quartiles, or a bright crosshair would count as the target's contrast.
    levels = np.sort(to_grey(before), axis=None)
    contrast = levels[-len(levels) // 4] - levels[len(levels) // 4]
    return bool(np.abs(after - before).mean() <= _BOX_REPEAT * contrast)
