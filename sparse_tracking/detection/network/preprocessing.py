"""Preprocessing: from a frame to the numbers that a network was trained on."""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.network.settings import USUAL_SIZE
from sparse_tracking.imaging.images import Floats, Image, check_frame
from sparse_tracking.imaging.levels import to_bytes

Bytes = NDArray[np.uint8]
Levels = tuple[tuple[float, ...], tuple[float, ...]]
"""What is subtracted from red, green and blue in 0..255, and what they are then divided by."""

LEVELS: dict[str, Levels] = {
    "byte": ((0.0,) * 3, (1.0,) * 3),
    "unit": ((0.0,) * 3, (255.0,) * 3),
    "signed": ((127.5,) * 3, (127.5,) * 3),
    "imagenet": ((123.675, 116.28, 103.53), (58.395, 57.12, 57.375)),
}

PADDING = 114
"""The grey that every YOLO is padded with in training."""

_MOST_ENLARGED = 4.0  # Beyond this a frame is only blur.
# A frame is grey if this share of its pixels has channels this close: codecs tint grey a little,
# and a thermal camera may draw a coloured reticle or scale.
_GREY_SHARE, _GREY_SPREAD = 0.9, 6
_SAMPLED_SIDE = 48
_NARROW = (8, 110)  # Grey levels. With fewer a picture is noise, and with more it is fine. Chosen.


class Preprocessing(NamedTuple):
    """How a network wants its pictures.

    Attributes:
        channels: "rgb", "bgr" or "grey".
        levels: Their scaling.
        fit: "corner" or "centre", where a picture keeps its shape and is padded; or "stretch".
    """

    channels: str
    levels: Levels
    fit: str


class Placement(NamedTuple):
    """Where a frame lies in the network's input, in the input's pixels."""

    left: int
    top: int
    width: int
    height: int


def as_bytes(image: Image) -> Bytes:
    """Return a frame of any depth in 8 bits, or raise `InputError` if it is no frame.

    A grey picture that uses little of its range, as with a fixed temperature span, is stretched.
    """
    image = check_frame(image)
    if image.dtype != np.uint8:
        return to_bytes(image)
    sample = cv2.resize(image, (_SAMPLED_SIDE,) * 2, interpolation=cv2.INTER_NEAREST)
    if sample.ndim == 3 and np.mean(sample[..., 0] == sample[..., 2]) < _GREY_SHARE:
        return image  # A stretch harms a colour camera's night pictures.
    low, high = np.quantile(sample, (0.005, 0.995), method="nearest").tolist()
    if not _NARROW[0] <= high - low < _NARROW[1]:
        return image
    levels = (np.arange(256) - low) * (255 / (high - low))
    return np.asarray(cv2.LUT(image, levels.clip(0, 255).round().astype(np.uint8)))


def is_grey(picture: Bytes) -> bool:
    """Say whether a picture has no colour to speak of, and so may be thermal."""
    if picture.ndim == 2:
        return True
    sample = cv2.resize(picture, (_SAMPLED_SIDE,) * 2, interpolation=cv2.INTER_NEAREST)
    return bool(np.mean(np.ptp(sample, axis=2) <= _GREY_SPREAD) >= _GREY_SHARE)


def input_shape(
    frame: tuple[int, ...], fixed: tuple[int | None, int | None], size: int, stride: int
) -> tuple[int, int]:
    """Return the input's rows and columns: those that are `fixed`, else about `size` squared."""
    scale = min((size or USUAL_SIZE) / math.sqrt(frame[0] * frame[1]), _MOST_ENLARGED)
    for side, given in zip(frame, fixed, strict=False):
        scale = given / side if given else scale
    rows, columns = (max(round(side * scale / stride), 2) * stride for side in frame[:2])
    return fixed[0] or rows, fixed[1] or columns


def preprocess(
    picture: Bytes,
    shape: tuple[int, int],
    preprocessing: Preprocessing,
    buffer: Floats | None = None,
) -> tuple[Floats, Placement]:
    """Return a grey or BGR picture as planes `(channels, *shape)`, and where it lies in them.

    The planes are written into the start of the flat `buffer`, if one is given.
    """
    rows, columns = shape
    height, width = shape
    if preprocessing.fit != "stretch":
        scale = min(rows / picture.shape[0], columns / picture.shape[1])
        height, width = (max(round(side * scale), 1) for side in picture.shape[:2])
    left, top = (
        ((columns - width) // 2, (rows - height) // 2) if preprocessing.fit == "centre" else (0, 0)
    )
    # Bilinear, as in training, and in halving steps where it would skip pixels.
    resized: Any = picture
    while 2 * width < resized.shape[1] and len(resized) > 1:
        resized = cv2.resize(resized, (resized.shape[1] // 2, len(resized) // 2))
    resized = cv2.resize(resized, (width, height))
    if preprocessing.channels == "grey" and resized.ndim == 3:
        resized = cv2.cvtColor(resized, cv2.COLOR_BGR2GRAY)
    colours = {"rgb": (0, 1, 2), "bgr": (2, 1, 0), "grey": (1,)}[preprocessing.channels]
    count = len(colours) * rows * columns
    planes = np.empty(count, np.float32) if buffer is None else buffer[:count]
    planes = planes.reshape(-1, rows, columns)
    planes[:, :top] = planes[:, top + height :] = PADDING
    planes[:, :, :left] = planes[:, :, left + width :] = PADDING
    for plane, colour in zip(planes, colours, strict=True):
        pixels = resized if resized.ndim == 2 else cv2.extractChannel(resized, 2 - colour)
        plane[top : top + height, left : left + width] = pixels
        if preprocessing.levels != LEVELS["byte"]:
            plane -= preprocessing.levels[0][colour]
            plane /= preprocessing.levels[1][colour]
    return planes, Placement(left, top, width, height)
