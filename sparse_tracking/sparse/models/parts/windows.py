"""The search window, cut on the host so that one compiled step serves every frame and box."""

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, grey_patch

SIDE = 156
"""Enlarging the window once is cheaper than interpolating every pixel of every patch.

It stays under 100 KiB, from where JAX hands both the copy and the step to another thread.
"""

_BLUR = 0.4
"""In patch pixels: enough that a patch does not alias."""


def search_window(
    image: Image, region: Box, spacing: tuple[float, float], detail: int, surround: float = 0.0
) -> Floats:
    """Return `region` as `(SIDE, SIDE)` grey pixels, free of gain and offset.

    Args:
        image: The frame.
        region: What the particles can reach.
        spacing: The distance between a patch's pixels in the frame, across and down. Finer
            detail is smoothed away.
        detail: The side of the square that is cropped, before it is enlarged.
        surround: In patch pixels, the deviation of the neighbourhood whose level and contrast
            are taken out of each pixel. At 0 only those of the whole window are.
    """
    across, down = spacing[0] * detail / region.w, spacing[1] * detail / region.h
    pixels = _blurred(grey_patch(image, region, (detail, detail)), _BLUR * across, _BLUR * down)
    if surround:
        pixels = _local_contrast(pixels, surround * across, surround * down)
    return np.asarray(cv2.resize(pixels, (SIDE, SIDE), interpolation=cv2.INTER_LINEAR))


def _local_contrast(pixels: Floats, across: float, down: float) -> Floats:
    """Subtract each pixel's neighbourhood, and divide by the contrast there.

    The window's mean energy is added to the local one, so that a plain area's noise stays faint.
    """
    relief = pixels - _blurred(pixels, across, down)
    energy = _blurred(relief * relief, across, down)
    return np.asarray(relief / np.sqrt(energy + np.float32(cv2.mean(energy)[0] + 1e-12)))


def _blurred(pixels: Floats, across: float, down: float) -> Floats:
    size = tuple(2 * round(2.5 * sigma) + 1 for sigma in (across, down))
    return np.asarray(cv2.GaussianBlur(pixels, size, sigmaX=across, sigmaY=down))
