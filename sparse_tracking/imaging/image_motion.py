"""How a target's picture moves and grows from one frame to the next, by sparse optical flow.

A box's size is good to a few percent, and a near vehicle grows by one percent in a frame. The
corners inside it show that growth to a few tenths of a percent.
"""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box, clipped
from sparse_tracking.imaging.images import Image

_SIDE = 96
"""Pixels. A larger box is shrunk by a whole factor until its mean side is under this. Chosen."""
_MARGIN = 0.1
"""The share of a box's side, at each edge, that may be background. Chosen."""
_MOST_CORNERS, _FEWEST_CORNERS = 48, 12
_QUALITY = 0.002
"""The weakest corner that is followed, as a share of the strongest. Tuned on the drives."""
_PLAIN = 0.8
"""The share of a patch that has no gradient, from which its motion is not measured. Chosen."""
_INLIER = 1.0
"""Pixels by which a corner may miss the common motion. Tuned on the calibrated drives."""
_CORNER_NOISE = 0.1
"""The least standard deviation of a followed corner, in pixels. Chosen."""


class ImageMotion(NamedTuple):
    """The motion of a patch on a target since the frame before, in pixels.

    Attributes:
        x: The patch's middle in this frame.
        y: The same.
        dx: How far that has moved.
        dy: The same.
        growth: The logarithm of the factor by which the patch has grown in height.
        growth_deviation: The standard deviation of that.
        widening: The same as `growth`, in width.
    """

    x: float
    y: float
    dx: float
    dy: float
    growth: float
    growth_deviation: float
    widening: float = 0.0


def image_motion(before: Image, was: Box, now: Image, box: Box) -> ImageMotion | None:
    """Return the motion of what `was` in one frame and is about in `box`; None if it is unclear."""
    if before.shape != now.shape or min((was := clipped(was, now.shape))[2:]) < _FEWEST_CORNERS:
        return None
    factor = math.ceil(was.size / _SIDE)
    guess = np.subtract(clipped(box, now.shape).centre, was.centre)
    reach = np.abs(guess) + 0.15 * was.size + 4 * factor
    left, top = np.maximum(np.array(was[:2]) - reach, 0).astype(int)
    right, bottom = np.minimum(np.add(was[:2], was[2:]) + reach, now.shape[1::-1]).astype(int)
    rows = slice(top, bottom - (bottom - top) % factor)
    columns = slice(left, right - (right - left) % factor)
    first, second = (_texture(image[rows, columns], factor) for image in (before, now))

    x, y, w, h = np.subtract(was, (left, top, 0, 0)) / factor
    x0, x1, y0, y1 = (round(a + b * s) for a, b in ((x, w), (y, h)) for s in (_MARGIN, 1 - _MARGIN))
    if _is_plain(
        before[rows, columns][
            y0 * factor : y1 * factor : factor, x0 * factor : x1 * factor : factor
        ]
    ):
        return None
    spacing = max(math.sqrt(w * h) / 12, 2)
    corners: Any = cv2.goodFeaturesToTrack(first[y0:y1, x0:x1], _MOST_CORNERS, _QUALITY, spacing)
    if corners is None or len(corners) < _FEWEST_CORNERS:
        return None
    corners = corners[:, 0] + np.array([x0, y0], np.float32)
    places, found, _ = cv2.calcOpticalFlowPyrLK(
        first,
        second,
        corners,
        corners + np.float32(guess / factor),
        winSize=(8, 8),
        maxLevel=2,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.01),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    if (fit := _fit(corners[found[:, 0] > 0], places[found[:, 0] > 0], len(corners))) is None:
        return None
    start, end, *scale = fit
    x, y = ((end + 0.5) * factor + (left, top)).tolist()
    dx, dy = ((end - start) * factor).tolist()
    return ImageMotion(x, y, dx, dy, *scale)


def _is_plain(patch: Image) -> bool:
    """Say whether a patch is mostly flat, as when saturated, so that its corners mislead."""
    same = (patch[1:, 1:] == patch[:-1, 1:]) & (patch[1:, 1:] == patch[1:, :-1])
    return bool(np.count_nonzero(same) >= _PLAIN * same.size)


def _texture(crop: Image, factor: int) -> Any:
    """Return a crop as grey bytes that are free of gain and offset."""
    grey: Any = np.nan_to_num(crop, posinf=0, neginf=0) if crop.dtype.kind == "f" else crop
    grey = cv2.cvtColor(grey, cv2.COLOR_BGR2GRAY) if grey.ndim == 3 else grey
    grey = cv2.resize(grey.astype(np.float32), None, None, 1 / factor, 1 / factor, cv2.INTER_AREA)
    detail = cv2.subtract(grey, cv2.blur(grey, (15, 15)))
    gain = 20 * detail.size / (cv2.norm(detail, cv2.NORM_L1) + 1e-12)
    return cv2.addWeighted(detail, gain, detail, 0, 128, dtype=cv2.CV_8U)


def _fit(corners: Any, places: Any, tried: int) -> tuple[Any, Any, float, float, float] | None:
    """Fit an affine motion. Return its inliers' middle before and after, and how it scales."""
    fewest = max(_FEWEST_CORNERS, 0.4 * tried)
    if len(corners) < fewest:
        return None
    warp, inliers = cv2.estimateAffine2D(corners, places, None, cv2.RANSAC, _INLIER, 100)
    if warp is None or inliers.sum() < fewest or not all(0.7 < s < 1.4 for s in warp.diagonal()):
        return None
    corners, places = corners[inliers[:, 0] > 0], places[inliers[:, 0] > 0]
    misses = places[:, 1] - corners @ warp[1, :2] - warp[1, 2]
    spread = np.cov(corners.T, bias=True) + 1e-3 * np.eye(2)
    # The corners' windows overlap, so about a third of them count as independent.
    variance = (misses.var() + _CORNER_NOISE**2) * np.linalg.inv(spread)[1, 1] * 3 / len(corners)
    widening, growth = np.log(warp.diagonal()).tolist()
    return corners.mean(axis=0), places.mean(axis=0), growth, math.sqrt(variance), widening
