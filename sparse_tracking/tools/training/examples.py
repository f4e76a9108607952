"""Labelled frames, kept on disk so that memory does not grow with their number."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.network.preprocessing import Bytes
from sparse_tracking.imaging.images import Floats

IGNORED = -1
"""The class of a box in which it is neither right nor wrong to find something."""

_QUALITY = 98  # JPEG's error is then under one level, and it decodes faster than PNG.


class TrainingFrame(NamedTuple):
    """One labelled frame, as detection prepares it.

    Attributes:
        file: Where its picture is kept.
        corners: `(boxes, 4)`: left, top, right, bottom, in that picture's pixels.
        classes: `(boxes,)`: each one's number, or `IGNORED`.
        scale: The network's input pixels for each of the picture's.
        grey: Whether detection takes it for grey, and so may invert it.
        video: What it shares with the frames of the same recording.
        seconds: Its time in that recording.
    """

    file: Path
    corners: Floats
    classes: NDArray[np.int64]
    scale: float
    grey: bool
    video: str
    seconds: float

    def picture(self) -> Bytes:
        """Read the picture: grey or BGR."""
        return np.asarray(cv2.imdecode(np.fromfile(self.file, np.uint8), cv2.IMREAD_UNCHANGED))


def keep_picture(picture: Bytes, file: Path) -> None:
    """Write a picture for `Example.picture`."""
    if picture.ndim == 3 and (picture[..., :1] == picture).all():
        picture = picture[..., 0]
    file.write_bytes(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].data)
