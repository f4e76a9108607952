"""Fixed-pattern noise: the stripes and grain that stay on the sensor while the scene slides by."""

import cv2
import numpy as np

from sparse_tracking.imaging.images import Floats

_RATE = 0.1  # The learning rate. Tuned on blobs.
_FINEST_SCENE = 31  # Pixels. What is wider is taken for a change of the light. Chosen.
_STRIPED = 0.4  # The least step between columns, over its scatter along them. Chosen.


class FixedPattern:
    """An estimate of each pixel's offset, from the first picture's columns and then from motion."""

    def __init__(self, first: Floats) -> None:
        self._offsets = np.zeros_like(first) + _stripes(first)

    def removed(self, grey: Floats) -> Floats:
        """Return a picture without the pattern."""
        return grey - self._offsets

    def learn(self, residual: Floats) -> None:
        """Take what a moving camera's frame, with the pattern removed, has over the background."""
        self._offsets += _RATE * (residual - cv2.blur(residual, (_FINEST_SCENE,) * 2))


def _stripes(grey: Floats) -> Floats:
    """Return each column's offset, or zeros unless the columns step together as stripes do."""
    steps = np.diff(grey, axis=1, prepend=grey[:, :1])
    usual = np.median(steps, axis=0)
    if np.median(np.abs(usual)) <= _STRIPED * np.median(np.abs(steps - usual)):
        return np.zeros_like(usual)
    offsets = np.cumsum(usual)[None]
    return np.asarray(offsets - cv2.blur(offsets, (_FINEST_SCENE, 1)), np.float32)
