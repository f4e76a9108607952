"""Thin things that are fixed to the picture near a target: crosshairs, text, specks, stuck pixels.

Such a pixel stands out from its surroundings, and keeps its value while they change on both sides.
It is inpainted before the model sees the frame.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Floats, Image, finite, to_grey
from sparse_tracking.tracking.camera.overlay_mask import (
    WIDEST,
    OverlayMask,
    Places,
    grey_at,
    inpainted,
    mask_at,
)

_MARGIN = 1.0  # Sizes on each side of the target that are monitored. Tuned on SOT.
_MOST_SIDE = 224  # The longest side of the monitored region, in pixels. Tuned on SOT.
_STANDS_OUT = 1.0  # A candidate pixel's contrast, in spreads of the region. Tuned on SOT.
_SHARP = 0.6  # The share of its contrast within one pixel; a lens blurs more. Tuned on SOT.
_STEADY = 0.05  # The share of its contrast by which a fixed pixel may change. Tuned on SOT.
_CHANGED = 0.2  # The share by which its neighbours must change to prove it fixed. Tuned on SOT.
_CHANGE_RATIO = 10.0  # They must also change so many times more than it has. Tuned on SOT.
_LEAST_PROVEN = 5  # Proven pixels that a stroke needs, unless it is quite constant. Tuned on SOT.
_MAJORITY = 0.25  # The least ratio of proven candidates to those that changed. Tuned on SOT.
_STRAY = 0.15  # The share of brightest and darkest proven pixels that is ignored. Tuned on SOT.
_THICK = 4  # Pixels across from which a stroke must be rigid. Tuned on SOT.
_RIGID = 0.97  # The share of such a stroke that must be steady. Tuned on SOT.
_MOST_CANDIDATES = 600  # Bounds the cost of a check. Tuned on SOT.
_EAGER_FRAMES = 8  # For so many frames after the start, each is checked. Tuned on SOT.
_CHECK_EVERY = 8  # Frames between later checks. Tuned on SOT.
_MONITOR_FRAMES = 64  # Frames after which monitoring restarts, to find new marks. Tuned on SOT.
_MATTERS = 0.05  # Marks with this share of the box's variance cause relearning. Tuned on SOT.
_OPPOSITES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)]) * (WIDEST // 2)
_AROUND = np.concatenate([_OPPOSITES, -_OPPOSITES])  # Offsets of four pairs of opposite neighbours.


class Region(NamedTuple):
    """The surroundings of a target in one frame.

    Attributes:
        corner: Their first row and column in the frame.
        pixels: A copy of them.
        box: Where the target was in them.
    """

    corner: Places
    pixels: Floats
    box: Box


class Monitor(NamedTuple):
    """A region as it was some frames ago, and the pixels there that have not changed since.

    Attributes:
        region: The region when monitoring began.
        grey: Its luminance.
        contrast: How far each pixel stands out from its neighbours.
        spread: Half the range of the middle two thirds of the grey levels.
        candidates: The rows and columns, in the region, of pixels that may be fixed.
        drift: The most that each candidate has changed.
        eager: Whether it is the first monitor, of the frame that the target was learned in.
        age: In frames.
    """

    region: Region
    grey: Floats
    contrast: Floats
    spread: float
    candidates: Places
    drift: Floats
    eager: bool
    age: int = 0


class Overlay(NamedTuple):
    """What is known to be fixed, what may be, and what is to be monitored next."""

    mask: OverlayMask | None = None
    monitor: Monitor | None = None
    upcoming: Region | None = None

    def inpaint(self, image: Image) -> Image:
        """Return the frame with the fixed pixels inpainted."""
        return image if self.mask is None else inpainted(image, self.mask, np.zeros(2, int))

    def around(self, image: Image, box: Box) -> "Overlay":
        """Keep the region around the target's `box`, if a new monitor is due."""
        monitor = self.monitor
        if (
            monitor is None
            or monitor.age >= _MONITOR_FRAMES
            or _has_left(monitor, box, image.shape)
        ):
            return self._replace(upcoming=_region(image, box))
        return self

    def after(self, image: Image) -> tuple["Overlay", tuple[Floats, Box] | None]:
        """Look at the next frame.

        Returns:
            The overlay; and if the target was learned with strokes that have only now been found,
            an earlier picture without them and its box there.
        """
        mask, monitor, upcoming = self
        if mask is not None:
            kept = np.abs(grey_at(image, mask.places) - mask.levels) <= mask.slack
            if not kept.all():
                mask = mask_at(mask.places[kept], mask.levels[kept], mask.slack[kept], image)
        if upcoming is not None:
            monitor = _monitor(upcoming, mask, eager=monitor is None)
        if monitor is None:
            return Overlay(mask), None
        monitor = monitor._replace(age=monitor.age + 1)
        due = (monitor.eager and monitor.age <= _EAGER_FRAMES) or monitor.age % _CHECK_EVERY == 0
        if not due or not len(monitor.candidates):
            return Overlay(mask, monitor), None
        monitor, proven = _checked(monitor, image)
        fixed = _strokes(monitor, proven, image) if len(proven) else None
        if fixed is None or not fixed.any():
            return Overlay(mask, monitor), None
        mask = _joined(mask, monitor, fixed, image)
        left = ~fixed[tuple(monitor.candidates.T)]
        rest = monitor._replace(candidates=monitor.candidates[left], drift=monitor.drift[left])
        return Overlay(mask, rest), _cleaned(monitor, fixed, mask)


def _region(image: Image, box: Box) -> Region | None:
    reach = np.minimum(np.array([box.h, box.w]) / 2 + _MARGIN * box.size + WIDEST, _MOST_SIDE / 2)
    centre = np.array(box.centre[::-1])
    corner, end = (np.clip(centre + r, 0, image.shape[:2]).astype(int) for r in (-reach, reach))
    if min(end - corner) <= 2 * WIDEST:
        return None
    pixels = np.array(finite(image[corner[0] : end[0], corner[1] : end[1]]))
    return Region(corner, pixels, Box(box.x - corner[1], box.y - corner[0], box.w, box.h))


def _monitor(region: Region, mask: OverlayMask | None, *, eager: bool) -> Monitor:
    grey = to_grey(region.pixels)
    levels = np.sort(grey[::3, ::3], axis=None)
    spread = float(levels[-len(levels) // 6] - levels[len(levels) // 6]) / 2
    contrast = _contrast(grey)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    steps = np.maximum(cv2.dilate(grey, cross) - grey, grey - cv2.erode(grey, cross))
    standing = (contrast > _STANDS_OUT * spread) & (steps >= _SHARP * contrast)
    if mask is not None:
        standing[tuple(_within(mask.places - region.corner, grey.shape).T)] = False
    edge = WIDEST // 2
    candidates = np.argwhere(standing[edge:-edge, edge:-edge]) + edge
    if len(candidates) > _MOST_CANDIDATES:
        strongest = np.argpartition(-contrast[tuple(candidates.T)], _MOST_CANDIDATES)
        candidates = candidates[strongest[:_MOST_CANDIDATES]]
    drift = np.zeros(len(candidates), np.float32)
    return Monitor(region, grey, contrast, spread, candidates, drift, eager)


def _has_left(monitor: Monitor, box: Box, shape: tuple[int, ...]) -> bool:
    (top, left), (rows, columns) = monitor.region.corner.tolist(), monitor.grey.shape
    x, y = box.centre
    x, y = min(max(x, 0), shape[1] - 1), min(max(y, 0), shape[0] - 1)
    return not (top <= y < top + rows and left <= x < left + columns)


def _contrast(grey: Floats) -> Floats:
    """Return by how much each pixel is a narrow ridge or a narrow valley."""
    square = np.ones((WIDEST, WIDEST), np.uint8)
    ways = cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT
    ridges, valleys = (cv2.morphologyEx(grey, way, square) for way in ways)
    return np.asarray(np.maximum(ridges, valleys), np.float32)


def _checked(monitor: Monitor, image: Image) -> tuple[Monitor, Places]:
    """Drop the candidates that have changed. Return too those whose neighbours prove them fixed."""

    def change(places: Places) -> Floats:
        before = monitor.grey[places[..., 0], places[..., 1]]
        return np.asarray(
            np.abs(grey_at(image, places + monitor.region.corner) - before), np.float32
        )

    drift = np.maximum(monitor.drift, change(monitor.candidates))
    contrast = monitor.contrast[tuple(monitor.candidates.T)]
    steady = drift <= _STEADY * contrast
    candidates, drift, contrast = monitor.candidates[steady], drift[steady], contrast[steady]
    around = change(candidates[:, None] + _AROUND).reshape(-1, 2, 4).min(axis=1).max(axis=1)
    needed = np.maximum(_CHANGED * np.minimum(contrast, 2 * monitor.spread), _CHANGE_RATIO * drift)
    proven = around > needed
    # Where the scene moves, some of its pixels keep their value by chance, among many that do not.
    if proven.sum() < max(_LEAST_PROVEN, _MAJORITY * (~steady).sum()):
        proven &= drift == 0
    return monitor._replace(candidates=candidates, drift=drift), candidates[proven]


def _strokes(monitor: Monitor, proven: Places, image: Image) -> NDArray[np.bool_]:
    """Grow the `proven` pixels into whole strokes, also over parts where the scene is still."""
    (top, left), (rows, columns) = monitor.region.corner, monitor.grey.shape
    grey = to_grey(finite(image[top : top + rows, left : left + columns]))
    contrast, change = np.maximum(monitor.contrast, _contrast(grey)), np.abs(grey - monitor.grey)
    # A mark has few levels, which keeps it from spreading into a still scene that it touches.
    stray = int(_STRAY * len(proven))
    ranks = [stray, len(proven) // 2, -1 - stray]
    levels = np.sort(monitor.grey[tuple(proven.T)])[ranks, None, None]
    alike = np.abs(np.concatenate([grey - levels, monitor.grey - levels])).min(axis=0)
    marked = (alike <= 2 * _STEADY * contrast) & (contrast > _STANDS_OUT * monitor.spread / 2)
    steady = marked & (change <= _STEADY * contrast)
    # A saturated hot spot is constant inside too, so a thick stroke needs a steady outline.
    count, labels = cv2.connectedComponents(marked.astype(np.uint8))
    sizes, still = (np.bincount(labels.ravel(), w, count) for w in (None, steady.ravel()))
    cores = cv2.erode(marked.astype(np.uint8), np.ones((_THICK, _THICK), np.uint8))
    thick = cv2.dilate(cores, np.ones((2 * _THICK + 1,) * 2, np.uint8)) > 0
    steady &= ~thick | (still >= _RIGID * sizes)[labels]
    count, labels = cv2.connectedComponents(steady.astype(np.uint8))
    votes = np.bincount(labels[tuple(proven.T)], minlength=count)
    sizes, changes = (np.bincount(labels.ravel(), w, count) for w in (None, change.ravel()))
    fixed = (votes >= _LEAST_PROVEN) | (
        (2 * votes >= sizes) & (changes == 0) & (monitor.age >= _EAGER_FRAMES)
    )
    fixed[0] = False
    return np.asarray(fixed[labels])


def _joined(
    mask: OverlayMask | None, monitor: Monitor, fixed: NDArray[np.bool_], image: Image
) -> OverlayMask:
    """Return the new strokes with those of the old mask that lie in the monitored region."""
    slack = np.where(fixed, 2 * _STEADY * np.maximum(monitor.contrast, monitor.spread), -1)
    levels = monitor.grey.copy()
    if mask is not None:
        places = mask.places - monitor.region.corner
        near = ((places >= 0) & (places < fixed.shape)).all(axis=1)
        where = tuple(places[near].T)
        slack[where], levels[where] = mask.slack[near], mask.levels[near]
    joined = mask_at(
        np.argwhere(slack >= 0) + monitor.region.corner,
        levels[slack >= 0],
        slack[slack >= 0],
        image,
    )
    assert joined is not None
    return joined


def _cleaned(
    monitor: Monitor, fixed: NDArray[np.bool_], mask: OverlayMask
) -> tuple[Floats, Box] | None:
    """Return the monitored picture inpainted and the box in it, if the new strokes matter there."""
    if share_inside(monitor.region.box, fixed.shape) < 1 - _MATTERS:
        return None
    x, y, w, h = monitor.region.box
    box = np.s_[max(int(y), 0) : int(y + h) + 1, max(int(x), 0) : int(x + w) + 1]
    if (monitor.contrast[box] ** 2 * fixed[box]).mean() <= _MATTERS * monitor.grey[box].var():
        return None
    return inpainted(monitor.region.pixels, mask, monitor.region.corner), monitor.region.box


def _within(places: Places, shape: tuple[int, ...]) -> Places:
    return np.asarray(places[((places >= 0) & (places < shape)).all(axis=1)])
