"""Each pixel's temporal statistics, and the pixels that depart from them.

This is section III of Mei, Zhou, Wu and Porikli, "Integrated Detection, Tracking and Recognition
for IR Video-based Vehicle Classification", changed in three ways. The variance over a window marks
a vehicle's whole path, so here it sets each pixel's threshold and the current frame's deviation
is held against that. It is kept as a running quantile of the deviations, which passing vehicles
do not inflate and which, unlike equation 6, does not cancel in float32. And the statistics live
on a mosaic, so the camera may move.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.motion.camera import CameraMotion, Homography
from sparse_tracking.detection.motion.lettering import Mask, drop_blobs_within
from sparse_tracking.detection.motion.mosaic import Footprint, Mosaic
from sparse_tracking.detection.motion.pattern import FixedPattern
from sparse_tracking.detection.motion.screen import Screen
from sparse_tracking.detection.motion.tone import Tone, fit_tone
from sparse_tracking.imaging.images import Floats

Plane = NDArray[Any]
"""One number a pixel, as OpenCV gives it."""

STRENGTH_UNIT = 16
"""The `Foreground.strength` of a pixel that is just at its threshold."""

_SAMPLE = np.s_[5::10, 5::10]
_SETTLING_LESSONS = 2
_FIRST_KEY_FRAME = 10

_QUANTILE = 0.6
"""The share of a pixel's deviations that its spread lies above."""
_SPREAD_RATE = 6.0
"""How much faster than the mean the spread follows."""
_FOREGROUND_RATE = 0.1
"""How much slower everything follows near the foreground."""
_SURE = 2.0
"""How many times its threshold a pixel must deviate to slow the learning."""
_WARP_ERROR = 0.4
"""The share of an edge's height by which a warped picture may be off."""
_FRINGE = 0.25
"""A deviation under this share of the strongest one nearby is blur, glow or soft shadow."""

_GHOST_FRAMES = 10
_GHOST_RIM = 12
_GHOST_EDGES = 1.5


class Foreground(NamedTuple):
    """What differs from the background.

    Attributes:
        mask: Those pixels, in the coordinates of the mosaic's view.
        strength: Bytes: each pixel's deviation over its threshold, in `STRENGTH_UNIT`s.
        to_frame: From the view's pixels to the frame's.
    """

    mask: Mask
    strength: NDArray[Any]
    to_frame: Homography


class _Layers(NamedTuple):
    """What the mosaic keeps for each pixel.

    Attributes:
        mean: The background; equation 4.
        spread: The usual deviation from it, in place of equation 6.
        resting: The value that a foreground pixel has had for a while.
        rest: For how many frames.
        age: How many times it has been learned from.
    """

    mean: Floats
    spread: Floats
    resting: Floats
    rest: Floats
    age: Floats


class Background:
    """The background of one stream of grey pictures of one shape.

    Args:
        grey: The first picture.
        masked: Non-zero where the pictures are to be ignored, at any scale.
    """

    def __init__(self, grey: Floats, masked: Mask | None = None) -> None:
        self._screen = Screen(grey.shape, masked)
        self._mosaic = Mosaic(grey.shape, len(_Layers._fields))
        self._pattern = FixedPattern(grey := self._screen.update(grey))
        self._forget(self._pattern.removed(grey))

    def _forget(self, grey: Floats) -> None:
        self._camera = CameraMotion(grey, self._screen.fixed)
        self._mosaic.clear()
        self._tone = Tone()
        self._share = 0.0
        self._frames = 0

    def update(
        self, grey: Floats, threshold: float, window: int, follow_camera: bool
    ) -> Foreground | None:
        """Learn from the next picture and return its foreground, or None after starting afresh.

        Args:
            grey: `(rows, columns)`, in any units.
            threshold: How many times its usual deviation a pixel must deviate.
            window: The frames over which the statistics run; the paper's N.
            follow_camera: Whether to compensate the camera's motion.
        """
        screen, hidden = self._screen, self._screen.hidden
        grey = self._pattern.removed(screen.update(grey))
        step = self._camera.step(grey, screen.fixed) if follow_camera else None
        screen.follow(step)
        if screen.hidden is not None and screen.hidden is not hidden:
            # Lettering that was learned as scene would be left behind as a ghost.
            new: Mask = screen.hidden if hidden is None else screen.hidden & ~hidden
            self._mosaic.unsee(new)
        view = self._mosaic.view(grey, step)
        layers, in_frame = _Layers(*view.layers), view.covered
        if screen.hidden is not None:
            view = view._replace(covered=in_frame & ~self._mosaic.as_view(screen.hidden))
        known = (view.covered[_SAMPLE] > 0) & (layers.age[_SAMPLE] > 0)
        tone = fit_tone(self._tone, view.picture[_SAMPLE][known], layers.mean[_SAMPLE][known])
        if tone is None:
            self._forget(grey)
            return None
        picture: Plane = cv2.addWeighted(
            view.picture, 1 / tone.gain, view.picture, 0, -tone.offset / tone.gain
        )
        fresh = in_frame & _at_most(layers.age, 0)
        cv2.copyTo(picture, fresh, layers.mean)

        size: Plane = cv2.absdiff(picture, layers.mean)
        # Rendered pictures may have neither noise nor contrast; the ratios below must stay finite.
        noise = max(tone.noise, 1e-4 * cv2.norm(size, cv2.NORM_INF), 1e-20)
        usual = _at_least(layers.spread, max(0.7 * noise, 0.02 * tone.contrast))
        limit = usual
        if view.warped:
            # A fraction of a pixel's error in the warp shows at every edge.
            limit = cv2.scaleAdd(_edges(picture), _WARP_ERROR / threshold, usual)
        strength = cv2.divide(size, limit, scale=STRENGTH_UNIT / threshold, dtype=cv2.CV_8U)
        settled = view.covered & _above(layers.age, _SETTLING_LESSONS)
        mask = _tidy(
            _above(strength, STRENGTH_UNIT) & settled, size, 3 * tone.contrast + 30 * noise
        )

        share = cv2.countNonZero(mask) / mask.size
        if tone.jumped and share > 2 * self._share + 0.1:
            # The camera changed its tone curve in a way that no gain and offset undo.
            self._forget(grey)
            return None
        self._tone, self._share = tone, share
        foreground = Foreground(mask, strength, view.to_frame)
        # The two chores take turns, which halves the cost and loses little.
        self._frames += 1
        if self._frames % 2 or self._frames < 4:
            _learn(layers, view, picture, usual, foreground, threshold, window / 2)
        else:
            tolerance: Plane = cv2.addWeighted(limit, 0.75 * threshold, size, 0.05, 0)
            if screen.is_moving:
                residual = (picture - layers.mean).clip(-threshold * usual, threshold * usual)
                residual[(settled & ~mask) == 0] = 0
                self._pattern.learn(tone.gain * self._mosaic.as_frame(residual))
            _absorb(layers, picture, tolerance, mask, window)
        if screen.fixed is not None and screen.fixed is not screen.hidden:
            drop_blobs_within(mask, self._mosaic.as_view(screen.fixed))
        if follow_camera and (self._camera.wants_key or self._frames == _FIRST_KEY_FRAME):
            unrest: Plane = cv2.add(usual, (1e3 * tone.contrast,) * 4, usual, mask)
            self._camera.set_key(*map(self._mosaic.as_frame, (layers.mean, unrest)))
        return foreground


def _scalar(value: float) -> Any:
    """Return a number as OpenCV takes it in place of a picture, which its stubs do not allow."""
    return (value,) * 4


def _at_most(values: NDArray[Any], bound: float) -> Mask:
    return cv2.compare(values, _scalar(bound), cv2.CMP_LE)


def _above(values: NDArray[Any], bound: float) -> Mask:
    return cv2.compare(values, _scalar(bound), cv2.CMP_GT)


def _at_least(values: Floats, bound: float) -> NDArray[Any]:
    return cv2.max(values, (bound,) * 4)


def _square(side: int) -> Mask:
    return np.ones((side, side), np.uint8)


def _edges(picture: Floats) -> NDArray[Any]:
    return cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _square(3))


def _tidy(mask: Mask, size: Floats, ceiling: float) -> Mask:
    """Drop specks and the faint fringe (blur, glow, soft shadow) of strong blobs; close gaps."""
    # The ceiling keeps a hot exhaust from making a fringe of the body around it.
    level = cv2.convertScaleAbs(size, alpha=255 / ceiling)
    peak = cv2.dilate(cv2.blur(level & mask, (3, 3)), _square(15))
    mask &= cv2.compare(level, cv2.convertScaleAbs(peak, alpha=_FRINGE), cv2.CMP_GT)
    return cv2.morphologyEx(cv2.medianBlur(mask, 3), cv2.MORPH_CLOSE, _square(5))


def _learn(
    layers: _Layers,
    view: Footprint,
    picture: Floats,
    usual: Floats,
    foreground: Foreground,
    threshold: float,
    memory: float,
) -> None:
    """Move the mean and the spread towards `picture`, far more slowly near the foreground."""
    mean, spread, age = layers.mean, layers.spread, layers.age
    cv2.add(age, (1.0,) * 4, age, view.covered & _at_most(age, memory))
    # Leaves and water pass their threshold by little, and must go on being learned.
    strong: Mask = foreground.mask & _above(foreground.strength, _SURE * STRENGTH_UNIT)
    sure = cv2.medianBlur(strong, 3)
    busy = cv2.convertScaleAbs(cv2.dilate(sure, _square(7)), alpha=1 - _FOREGROUND_RATE)
    weight = cv2.subtract(view.covered, busy)
    step: Plane = cv2.divide(weight.astype(np.float32), _at_least(age, 1.0), scale=1 / 255)
    deviation = picture - mean
    above = cv2.compare(np.abs(deviation), spread, cv2.CMP_GT)
    # No step is larger than the threshold, so the mean is as hard to mislead as a median.
    bound = usual * np.float32(threshold)
    cv2.min(deviation, bound, deviation)
    cv2.max(deviation, np.negative(bound, out=bound), deviation)
    cv2.accumulateProduct(deviation, step, mean)
    # The spread rises and falls by fixed factors, and so settles on a quantile.
    cv2.threshold(step, 0.7 / _SPREAD_RATE, 0, cv2.THRESH_TRUNC, step)
    step *= usual
    pull = cv2.addWeighted(
        above, _SPREAD_RATE / 255, above, 0, -_SPREAD_RATE * (1 - _QUANTILE), dtype=cv2.CV_32F
    )
    cv2.accumulateProduct(pull, step, spread)
    cv2.threshold(spread, 0, 0, cv2.THRESH_TOZERO, spread)


def _absorb(layers: _Layers, picture: Floats, tolerance: Floats, mask: Mask, window: int) -> None:
    """Make background of what has stood for a whole window, and of ghosts, in place.

    A ghost is the place that a vehicle has left after it was learned as background. Its outline
    is in the mean and not in the picture.
    """
    changed = cv2.compare(cv2.absdiff(picture, layers.resting), tolerance, cv2.CMP_GT) | ~mask
    cv2.copyTo(picture, changed, layers.resting)
    layers.rest[:] += 2
    cv2.subtract(layers.rest, layers.rest, layers.rest, changed)
    # Ghosts are born where the background is young, so there the wait is shorter.
    wait = cv2.threshold(layers.age * np.float32(0.15), _GHOST_FRAMES - 1, 0, cv2.THRESH_TRUNC)[1]
    still = cv2.compare(layers.rest, wait, cv2.CMP_GT)
    x, y, w, h = cv2.boundingRect(still)
    if w * h == 0:
        return
    near = np.s_[max(y - 3, 0) : y + h + 3, max(x - 3, 0) : x + w + 3]
    picture, mean, mask, still = picture[near], layers.mean[near], mask[near], still[near]
    if cv2.countNonZero(still) < _GHOST_RIM:
        return
    count, numbered = cv2.connectedComponents(still)
    labels = np.asarray(numbered, np.int32)
    inside = np.flatnonzero(still > 0)
    rim = inside[cv2.erode(mask, _square(3)).take(inside) == 0]
    owners = labels.take(rim)
    then, now = (np.bincount(owners, _edges(a).take(rim), count) for a in (mean, picture))
    ghosts = (then > _GHOST_EDGES * now) & (np.bincount(owners, minlength=count) >= _GHOST_RIM)
    gone = _above(layers.rest[near], window)
    gone.put(inside[ghosts[labels.take(inside)]], 255)
    if cv2.countNonZero(gone):
        closed: Mask = cv2.morphologyEx(gone, cv2.MORPH_CLOSE, _square(3))
        mask &= ~closed
        cv2.copyTo(picture, cv2.dilate(gone, _square(5)) & ~mask, mean)
