"""From foreground pixels to boxes."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.motion.background import STRENGTH_UNIT, Foreground
from sparse_tracking.detection.motion.camera import transform
from sparse_tracking.imaging.boxes import Box, clipped, share_inside
from sparse_tracking.io.sources import dropped

_Rectangle = Sequence[int]

_SMALLEST_BLOB = 9
_THINNEST_BLOB = 3
_WISP = 0.22


def find_blobs(
    foreground: Foreground, shape: tuple[int, ...], scale: int, min_area: float, most: int
) -> list[Detection]:
    """Return the `most` largest blobs, as boxes in the `scale` times larger image of `shape`."""
    outlines, _ = cv2.findContours(foreground.mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    least = max(min_area / scale**2, _SMALLEST_BLOB)

    def large(box: _Rectangle, area: float = least) -> bool:
        return box[2] * box[3] >= area and min(box[2:]) >= _THINNEST_BLOB

    solid = [outline for outline in outlines if large(cv2.boundingRect(outline), _SMALLEST_BLOB)]
    chosen = [outline for outline in solid if large(cv2.boundingRect(outline))]
    surplus = max(len(chosen) - most, 0)
    chosen = sorted(chosen, key=cv2.contourArea, reverse=True)[:most]
    boxes = filter(large, map(_tight_box, chosen))
    blobs = sorted(boxes, key=lambda box: -box[2] * box[3])
    small = len(solid) - surplus - len(blobs)
    dropped.count(small, f"moving things under detector.min_area={min_area:g}", routine=True)
    dropped.count(surplus, f"moving things beyond detector.max_detections={most} a frame")
    detections = []
    for rank, (x, y, w, h) in enumerate(blobs):
        # A blob within a larger one's box is a piece of the same vehicle.
        if any(
            share_inside(Box(x - left, y - top, w, h), (height, width)) > 0.8
            for left, top, width, height in blobs[:rank]
        ):
            continue
        inside = np.s_[y : y + h, x : x + w]
        strength = cv2.mean(foreground.strength[inside], foreground.mask[inside])[0]
        sides = np.array([[x, y + h / 2], [x + w / 2, y], [x + w, y + h / 2], [x + w / 2, y + h]])
        xs, ys = ((transform(sides - 0.5, foreground.to_frame) + 0.5) * scale).T.tolist()
        box = Box(xs[0], ys[1], xs[2] - xs[0], ys[3] - ys[1])
        if share_inside(box, shape) > 0:
            detections.append(Detection(clipped(box, shape), strength / (STRENGTH_UNIT + strength)))
    return detections


def _tight_box(outline: NDArray[Any]) -> _Rectangle:
    """Return a blob's box without its wisps: mirrors, aerials and the tips of shadows."""
    x, y, w, h = cv2.boundingRect(outline)
    solid = np.zeros((h, w), np.uint8)
    cv2.drawContours(solid, [outline], 0, (1,), cv2.FILLED, offset=(-x, -y))
    (left, right), (top, bottom) = _extent(solid, 0), _extent(solid, 1)
    return x + left, y + top, right - left, bottom - top


def _extent(solid: NDArray[np.uint8], axis: int) -> tuple[int, int]:
    """Return the span of the columns (`axis` 0) or rows that hold `_WISP` of the fullest one."""
    counts = cv2.reduce(solid, axis, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel().tolist()
    least = _WISP * max(counts)
    full = [place for place, count in enumerate(counts) if count >= least]
    return full[0], full[-1] + 1
