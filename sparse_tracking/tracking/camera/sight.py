"""Whether a camera can see: a frozen, covered or dazzled one cannot."""

import cv2
import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.imaging.images import Floats, Image, finite, to_grey

_PATIENCE = 3 * SECOND // 2  # A thermal camera's shutter closes for up to a second. Chosen.
_PERIOD = SECOND // 12  # Between two looks at the picture. Chosen.
_SAMPLES = 96, 128  # The most rows and columns that are looked at. Chosen.
_CELL = 4  # Samples to the side of a cell, which averages noise away and keeps detail. Chosen.
_FEWEST_SAMPLES = 6 * _CELL  # To a side. A smaller picture is not judged.
_LEAST_DETAIL, _OVER_NOISE = 2.5, 1.75
"""In grey levels of 255, and over the noise. Tuned on generated lens caps, and on the benchmarks'
clips and night pictures, darkened and fogged."""
_BLACK, _WHITE = (3.0, 0.98), (250.0, 0.8)  # A grey level, and the share beyond it. Chosen.
_FULL_SCALES = {((1 << bits) - 1) << shift for bits in (10, 12, 14, 16) for shift in (0, 16 - bits)}
"""The counts at which a 16-bit picture saturates."""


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
    # No two samples share a pixel, as their noise would then pass for detail.
    sides = zip((image.shape[0], (image.shape[1] - 2) // 3), _SAMPLES, strict=True)
    rows, columns = (min(side // _CELL * _CELL, most) for side, most in sides)
    if min(rows, columns) < _FEWEST_SAMPLES:
        return ""
    grey, in_bytes = _samples(image, rows, columns), image.dtype == np.uint8
    white = _WHITE[0] if in_bytes else float(grey.max())
    clips = in_bytes or white in _FULL_SCALES
    if clips and np.count_nonzero(grey >= white) > _WHITE[1] * grey.size:
        return "the camera is dazzled: its picture is white"
    if in_bytes and np.count_nonzero(grey <= _BLACK[0]) > _BLACK[1] * grey.size:
        return "the camera is covered, or in the dark: its picture is black"
    grey = grey - cv2.reduce(grey, 0, cv2.REDUCE_AVG)  # A thermal sensor's columns differ.
    cells = cv2.resize(grey, None, fx=1 / _CELL, fy=1 / _CELL, interpolation=cv2.INTER_AREA)
    detail, noise = cv2.norm(_high_pass(cells), cv2.NORM_INF), np.abs(_high_pass(grey)).mean()
    if detail <= max(_OVER_NOISE * noise, _LEAST_DETAIL * in_bytes):
        return "the camera is covered or dazzled: its picture shows nothing"
    return ""


def _samples(image: Image, rows: int, columns: int) -> Floats:
    """Return a grid of grey values. Each is the median of three pixels, so none is a dead one."""
    a, b, c = (
        cv2.resize(part, (columns, rows), interpolation=cv2.INTER_NEAREST)
        for part in (image[:, :-2], image[:, 1:-1], image[:, 2:])
    )
    return to_grey(finite(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))))


def _high_pass(pixels: Image) -> Floats:
    """Return the Laplacian's Laplacian, at a gain of 1 for one pixel and of 0 for vignetting."""
    return np.asarray(cv2.Laplacian(cv2.Laplacian(pixels, -1), -1, scale=1 / 20)[2:-2, 2:-2])
