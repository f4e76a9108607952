"""The colours in a box. A model goes by shape, and would take a red car for a white one."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image, finite, resample

_CORE = 0.8  # The share of the box's sides that is sampled: its rim is mostly background.
_SAMPLES = (16, 16)
_HUES_FROM_BGR = np.array([(0.0, -1.0, 1.0), (1.0, -0.5, -0.5)], np.float32)
_NOISE = 0.03  # Hues differ by this share of the brightness through compression alone.
_ALIKE = 0.8  # Light and pose seldom take a target further than this in a second,
_UNLIKE = 1.5  # and most other things are as far as this.
_LEAST_WORTH = 0.45  # What is left of the recognition of a thing in other colours.


class Tint(NamedTuple):
    """The means and variances of two hues, as shares of the brightness; by default grey."""

    means: tuple[float, ...] = (0.0, 0.0)
    variances: tuple[float, ...] = (_NOISE**2, _NOISE**2)

    def towards(self, other: "Tint", rate: float) -> "Tint":
        """Return the running mean after one more tint."""
        means, variances = (
            tuple(old + rate * (new - old) for old, new in zip(own, others, strict=True))
            for own, others in zip(self, other, strict=True)
        )
        return Tint(means, variances)

    def worth(self, other: "Tint") -> float:
        """Return 1 if `other` may be the same thing's, and less by Bhattacharyya's distance."""
        distance = sum(
            (mean - other_mean) ** 2 / (4 * (spread + other_spread))
            + math.log((spread + other_spread) / (2 * math.sqrt(spread * other_spread))) / 2
            for mean, spread, other_mean, other_spread in zip(*self, *other, strict=True)
        )
        unlike = min(max((distance - _ALIKE) / (_UNLIKE - _ALIKE), 0.0), 1.0)
        return float(1 - (1 - _LEAST_WORTH) * unlike)


def tint_in(image: Image, box: Box) -> Tint:
    """Return the tint of what is in `box`."""
    if image.ndim == 2:
        return Tint()
    core = Box.around(*box.centre, _CORE * box.w, _CORE * box.h)
    pixels = finite(resample(image, core, _SAMPLES, cv2.INTER_NEAREST))
    brightness = cv2.norm(pixels, cv2.NORM_L1) / pixels.size
    if not 0 < brightness < math.inf:
        return Tint()
    means, deviations = cv2.meanStdDev(cv2.transform(pixels / brightness, _HUES_FROM_BGR))
    variances = (deviation**2 + _NOISE**2 for deviation in deviations.ravel().tolist())
    return Tint(tuple(means.ravel().tolist()), tuple(variances))
