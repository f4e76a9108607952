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


def search_window(image: Image, region: Box, spacing: tuple[float, float], detail: int) -> Floats:
    """Return `region` as `(SIDE, SIDE)` grey pixels, free of gain and offset.

    Args:
        image: The frame.
        region: What the particles can reach.
        spacing: The distance between a patch's pixels in the frame, across and down. Finer
            detail is smoothed away.
        detail: The side of the square that is cropped, before it is enlarged.
    """
    pixels = grey_patch(image, region, (detail, detail))
    across = _BLUR * spacing[0] * detail / region.w
    down = _BLUR * spacing[1] * detail / region.h
    size = tuple(2 * round(2.5 * sigma) + 1 for sigma in (across, down))
    smooth = cv2.GaussianBlur(pixels, size, sigmaX=across, sigmaY=down)
    return np.asarray(cv2.resize(smooth, (SIDE, SIDE), interpolation=cv2.INTER_LINEAR))
