"""The colours in a box. A model goes by shape, and would take a red car for a white one."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image, finite, resample

_CORE = 0.8  # The share of the box's sides that is sampled; its rim is background. Tuned on SOT.
_SAMPLES = (16, 16)  # The grid of pixels that is sampled. Chosen.
_HUES_FROM_BGR = np.array([(0, -1, 1), (1, -0.5, -0.5)], "f4")  # Red-green and blue-yellow.
_NOISE = 0.03  # The noise of a compressed hue, as a share of the brightness. Tuned on SOT.
_ALIKE = 0.8  # Up to this Bhattacharyya distance, the similarity is 1. Tuned on SOT.
_UNLIKE = 1.5  # From this distance on, it is `_LEAST_SIMILARITY`. Tuned on SOT.
_LEAST_SIMILARITY = 0.45  # The similarity of quite different colours. Tuned on SOT.


class ColourDescriptor(NamedTuple):
    """The means and variances of two hues, as shares of the brightness; by default grey."""

    means: tuple[float, ...] = (0.0, 0.0)
    variances: tuple[float, ...] = (_NOISE**2, _NOISE**2)

    def towards(self, other: "ColourDescriptor", rate: float) -> "ColourDescriptor":
        """Return the running mean after one more descriptor."""
        means, variances = (
            tuple(old + rate * (new - old) for old, new in zip(own, others, strict=True))
            for own, others in zip(self, other, strict=True)
        )
        return ColourDescriptor(means, variances)

    def similarity(self, other: "ColourDescriptor") -> float:
        """Return 1 for like colours, and less as their Bhattacharyya distance grows."""
        distance = sum(
            (mean - other_mean) ** 2 / (4 * (spread + other_spread))
            + math.log((spread + other_spread) / (2 * math.sqrt(spread * other_spread))) / 2
            for mean, spread, other_mean, other_spread in zip(*self, *other, strict=True)
        )
        unlike = min(max((distance - _ALIKE) / (_UNLIKE - _ALIKE), 0.0), 1.0)
        return float(1 - (1 - _LEAST_SIMILARITY) * unlike)


def describe_colour(image: Image, box: Box) -> ColourDescriptor:
    """Return the descriptor of what is in `box`."""
    if image.ndim == 2:
        return ColourDescriptor()
    core = Box.around(*box.centre, _CORE * box.w, _CORE * box.h)
    pixels = finite(resample(image, core, _SAMPLES, cv2.INTER_NEAREST))
    brightness = cv2.norm(pixels, cv2.NORM_L1) / pixels.size
    if not 0 < brightness < math.inf:
        return ColourDescriptor()
    means, deviations = cv2.meanStdDev(cv2.transform(pixels / brightness, _HUES_FROM_BGR))
    variances = (deviation**2 + _NOISE**2 for deviation in deviations.ravel().tolist())
    return ColourDescriptor(tuple(means.ravel().tolist()), tuple(variances))
