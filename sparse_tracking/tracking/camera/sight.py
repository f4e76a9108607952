"""Whether a camera can see: a frozen, covered or dazzled one cannot."""

import cv2
import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.imaging.images import Image, finite, to_grey

_PATIENCE = 3 * SECOND // 2  # A thermal camera's shutter closes for up to a second. Chosen.
_PERIOD = SECOND // 12  # Between two looks at the picture. Chosen.
_SAMPLES, _CELLS = (128, 96), (32, 24)  # The cells average noise away, and keep detail. Chosen.
_LEAST_DETAIL = 3.0  # Grey levels of 255. Chosen.
_BLACK, _WHITE = (3.0, 0.98), (250.0, 0.8)  # A grey level, and the share beyond it. Chosen.


class Sight:
    """Watches one camera's frames.

    Attributes:
        fault: Why the camera has not been able to see for a second and a half; empty if it can.
    """

    def __init__(self) -> None:
        self.fault = ""
        self._changed: int | None = None
        self._clear: int | None = None
        self._looked: int | None = None
        self._flaw = ""

    def look(self, image: Image, time: int, *, repeats: bool) -> None:
        """Take the frame at `time` in nanoseconds, which `repeats` the last picture or not."""
        if self._looked is None or time - self._looked >= _PERIOD:
            self._looked, self._flaw = time, _flaw_of(image)
        if self._changed is None or not repeats:
            self._changed = time
        if self._clear is None or not self._flaw:
            self._clear = time
        frozen = "the camera is frozen: it repeats one picture" * (time - self._changed > _PATIENCE)
        self.fault = self._flaw if time - self._clear > _PATIENCE else frozen


def _flaw_of(image: Image) -> str:
    """Return why a picture shows nothing; or nothing."""
    grey = to_grey(finite(cv2.resize(image, _SAMPLES, interpolation=cv2.INTER_NEAREST)))
    in_bytes = image.dtype == np.uint8
    if in_bytes and np.count_nonzero(grey >= _WHITE[0]) > _WHITE[1] * grey.size:
        return "the camera is dazzled: its picture is white"
    if in_bytes and np.count_nonzero(grey <= _BLACK[0]) > _BLACK[1] * grey.size:
        return "the camera is covered, or in the dark: its picture is black"
    cells = cv2.resize(grey, _CELLS, interpolation=cv2.INTER_AREA)
    # A smooth gradient, as from vignetting, is no detail.
    detail = cv2.norm(cells, cv2.blur(cells, (3, 3)), cv2.NORM_INF)
    noise = cv2.norm(grey[1:], grey[:-1], cv2.NORM_L1) / grey.size
    if detail <= max(noise, _LEAST_DETAIL * in_bytes):
        return "the camera is covered or dazzled: its picture shows nothing"
    return ""
