"""Thin things that are fixed to the picture near a target: crosshairs, text, specks, stuck pixels.

Such a pixel stands out from its surroundings, and keeps its value while they change on both sides.
It is painted over before the model sees the frame.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Floats, Image, finite, to_grey
from sparse_tracking.tracks.marks import WIDEST, Marks, Places, grey_at, marks_at, painted

_MARGIN = 1.0  # Of the target's size, on each side: how far around it is watched,
_MOST_SIDE = 224  # up to this many pixels a side. A thin line matters little to a larger target.
_STANDS_OUT = 1.0  # A suspect's contrast, in spreads of the watched region.
_SHARP = 0.6  # The share of that by which the next pixel differs: what a lens shows is softer.
_STEADY = 0.05  # The share of its contrast by which compression may change a fixed pixel.
_STIRRED = 0.2  # Its neighbours must change by this share of its contrast or of the spread,
_STILLER = 10.0  # and by this many times as much as it ever did.
_WITNESSES = 5  # So many such pixels prove a stroke. A smaller speck must not change at all.
_MAJORITY = 0.25  # So must all, if they are fewer than this share of the suspects that have.
_STRAY = 0.15  # So many of a mark's witnesses may be the scene's, at each end of their levels.
_THICK = 4  # A mark of so many pixels across is one only if
_RIGID = 0.97  # this share of it is steady.
_MOST_SUSPECTS = 600  # Bounds the cost of a check.
_EAGER_FRAMES = 8  # The first watch checks each frame, before the target slips from under a mark,
_CHECK_EVERY = 8  # and then only one in so many.
_WATCH_FRAMES = 64  # Then it starts again, to find what was switched on meanwhile.
_MATTERS = 0.05  # With this share of the variance in the box, new marks have spoilt the learning.

_OPPOSITES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)]) * (WIDEST // 2)
_AROUND = np.concatenate([_OPPOSITES, -_OPPOSITES])


class Region(NamedTuple):
    """The surroundings of a target in one frame.

    Attributes:
        corner: Their first row and column in the frame.
        pixels: As they were.
        box: Where the target was in them.
    """

    corner: Places
    pixels: Floats
    box: Box


class Watch(NamedTuple):
    """A region as it was some frames ago, and the pixels there that have not changed since.

    Attributes:
        region: As it was.
        grey: Its luminance.
        contrast: How far each stands out.
        spread: Of the grey levels.
        suspects: In the region's pixels.
        drift: The most that each suspect has changed.
        eager: Whether it is the first, and so holds the picture that the target was learned in.
        age: In frames.
    """

    region: Region
    grey: Floats
    contrast: Floats
    spread: float
    suspects: Places
    drift: Floats
    eager: bool
    age: int = 0


class Overlay(NamedTuple):
    """What is known to be fixed, what is suspected, and what is to be watched next."""

    marks: Marks | None = None
    watch: Watch | None = None
    upcoming: Region | None = None

    def painted_over(self, image: Image) -> Image:
        """Return the frame without the marks."""
        return image if self.marks is None else painted(image, self.marks, np.zeros(2, int))

    def around(self, image: Image, box: Box) -> "Overlay":
        """Note where the target has been found in a frame, which is kept if a new watch is due."""
        watch = self.watch
        if watch is None or watch.age >= _WATCH_FRAMES or _has_left(watch, box, image.shape):
            return self._replace(upcoming=_region(image, box))
        return self

    def after(self, image: Image) -> tuple["Overlay", tuple[Floats, Box] | None]:
        """Look at the next frame.

        Returns:
            The overlay; and if the target was learned with marks that have only now been found,
            an earlier picture without them and its box there.
        """
        marks, watch, upcoming = self
        if marks is not None:
            kept = np.abs(grey_at(image, marks.places) - marks.levels) <= marks.slack
            if not kept.all():
                marks = marks_at(marks.places[kept], marks.levels[kept], marks.slack[kept], image)
        if upcoming is not None:
            watch = _watch(upcoming, marks, eager=watch is None)
        if watch is None:
            return Overlay(marks), None
        watch = watch._replace(age=watch.age + 1)
        due = (watch.eager and watch.age <= _EAGER_FRAMES) or watch.age % _CHECK_EVERY == 0
        if not due or not len(watch.suspects):
            return Overlay(marks, watch), None
        watch, witnesses = _checked(watch, image)
        fixed = _strokes(watch, witnesses, image) if len(witnesses) else None
        if fixed is None or not fixed.any():
            return Overlay(marks, watch), None
        marks = _joined(marks, watch, fixed, image)
        left = ~fixed[tuple(watch.suspects.T)]
        rest = watch._replace(suspects=watch.suspects[left], drift=watch.drift[left])
        return Overlay(marks, rest), _cleaned(watch, fixed, marks)


def _region(image: Image, box: Box) -> Region | None:
    reach = np.minimum(np.array([box.h, box.w]) / 2 + _MARGIN * box.size + WIDEST, _MOST_SIDE / 2)
    centre = np.array(box.centre[::-1])
    corner, end = (np.clip(centre + r, 0, image.shape[:2]).astype(int) for r in (-reach, reach))
    if min(end - corner) <= 2 * WIDEST:
        return None
    pixels = np.array(finite(image[corner[0] : end[0], corner[1] : end[1]]))
    return Region(corner, pixels, Box(box.x - corner[1], box.y - corner[0], box.w, box.h))


def _watch(region: Region, marks: Marks | None, *, eager: bool) -> Watch:
    grey = to_grey(region.pixels)
    # The middle two thirds of the levels, which wild pixels do not widen.
    levels = np.sort(grey[::3, ::3], axis=None)
    spread = float(levels[-len(levels) // 6] - levels[len(levels) // 6]) / 2
    contrast = _contrast(grey)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    steps = np.maximum(cv2.dilate(grey, cross) - grey, grey - cv2.erode(grey, cross))
    standing = (contrast > _STANDS_OUT * spread) & (steps >= _SHARP * contrast)
    if marks is not None:
        standing[tuple(_within(marks.places - region.corner, grey.shape).T)] = False
    edge = WIDEST // 2
    suspects = np.argwhere(standing[edge:-edge, edge:-edge]) + edge
    if len(suspects) > _MOST_SUSPECTS:
        strongest = np.argpartition(-contrast[tuple(suspects.T)], _MOST_SUSPECTS)
        suspects = suspects[strongest[:_MOST_SUSPECTS]]
    drift = np.zeros(len(suspects), np.float32)
    return Watch(region, grey, contrast, spread, suspects, drift, eager)


def _has_left(watch: Watch, box: Box, shape: tuple[int, ...]) -> bool:
    (top, left), (rows, columns) = watch.region.corner.tolist(), watch.grey.shape
    x, y = box.centre
    x, y = min(max(x, 0), shape[1] - 1), min(max(y, 0), shape[0] - 1)
    return not (top <= y < top + rows and left <= x < left + columns)


def _contrast(grey: Floats) -> Floats:
    """Return by how much each pixel is a narrow ridge or a narrow valley."""
    square = np.ones((WIDEST, WIDEST), np.uint8)
    ways = cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT
    ridges, valleys = (cv2.morphologyEx(grey, way, square) for way in ways)
    return np.asarray(np.maximum(ridges, valleys), np.float32)


def _checked(watch: Watch, image: Image) -> tuple[Watch, Places]:
    """Drop the suspects that have changed. Return too those whose neighbours prove them fixed."""

    def change(places: Places) -> Floats:
        before = watch.grey[places[..., 0], places[..., 1]]
        return np.asarray(np.abs(grey_at(image, places + watch.region.corner) - before), np.float32)

    drift = np.maximum(watch.drift, change(watch.suspects))
    contrast = watch.contrast[tuple(watch.suspects.T)]
    steady = drift <= _STEADY * contrast
    suspects, drift, contrast = watch.suspects[steady], drift[steady], contrast[steady]
    stirring = change(suspects[:, None] + _AROUND).reshape(-1, 2, 4).min(axis=1).max(axis=1)
    needed = np.maximum(_STIRRED * np.minimum(contrast, 2 * watch.spread), _STILLER * drift)
    proven = stirring > needed
    # Where the scene moves, some of its pixels keep their value by chance, among many that do not.
    if proven.sum() < max(_WITNESSES, _MAJORITY * (~steady).sum()):
        proven &= drift == 0
    return watch._replace(suspects=suspects, drift=drift), suspects[proven]


def _strokes(watch: Watch, witnesses: Places, image: Image) -> NDArray[np.bool_]:
    """Return the whole of the marks that the witnesses lie on, where the scene is still too."""
    (top, left), (rows, columns) = watch.region.corner, watch.grey.shape
    grey = to_grey(finite(image[top : top + rows, left : left + columns]))
    contrast, change = np.maximum(watch.contrast, _contrast(grey)), np.abs(grey - watch.grey)
    # A mark has few levels, which keeps it from spreading into a still scene that it touches.
    stray = int(_STRAY * len(witnesses))
    ranks = [stray, len(witnesses) // 2, -1 - stray]
    levels = np.sort(watch.grey[tuple(witnesses.T)])[ranks, None, None]
    alike = np.abs(np.concatenate([grey - levels, watch.grey - levels])).min(axis=0)
    marked = (alike <= 2 * _STEADY * contrast) & (contrast > _STANDS_OUT * watch.spread / 2)
    steady = marked & (change <= _STEADY * contrast)
    # The inside of a saturated engine keeps its value too, but its outline does not.
    count, labels = cv2.connectedComponents(marked.astype(np.uint8))
    sizes, still = (np.bincount(labels.ravel(), w, count) for w in (None, steady.ravel()))
    cores = cv2.erode(marked.astype(np.uint8), np.ones((_THICK, _THICK), np.uint8))
    thick = cv2.dilate(cores, np.ones((2 * _THICK + 1,) * 2, np.uint8)) > 0
    steady &= ~thick | (still >= _RIGID * sizes)[labels]
    count, labels = cv2.connectedComponents(steady.astype(np.uint8))
    votes = np.bincount(labels[tuple(witnesses.T)], minlength=count)
    sizes, changes = (np.bincount(labels.ravel(), w, count) for w in (None, change.ravel()))
    proven = (votes >= _WITNESSES) | (
        (2 * votes >= sizes) & (changes == 0) & (watch.age >= _EAGER_FRAMES)
    )
    proven[0] = False
    return np.asarray(proven[labels])


def _joined(marks: Marks | None, watch: Watch, fixed: NDArray[np.bool_], image: Image) -> Marks:
    """Return the new marks with those of the old that lie in the watched region."""
    slack = np.where(fixed, 2 * _STEADY * np.maximum(watch.contrast, watch.spread), -1)
    levels = watch.grey.copy()
    if marks is not None:
        places = marks.places - watch.region.corner
        near = ((places >= 0) & (places < fixed.shape)).all(axis=1)
        where = tuple(places[near].T)
        slack[where], levels[where] = marks.slack[near], marks.levels[near]
    joined = marks_at(
        np.argwhere(slack >= 0) + watch.region.corner, levels[slack >= 0], slack[slack >= 0], image
    )
    assert joined is not None
    return joined


def _cleaned(watch: Watch, fixed: NDArray[np.bool_], marks: Marks) -> tuple[Floats, Box] | None:
    """Return the watched picture without marks and the box in it, if the new ones matter there."""
    if share_inside(watch.region.box, fixed.shape) < 1 - _MATTERS:
        return None
    x, y, w, h = watch.region.box
    box = np.s_[max(int(y), 0) : int(y + h) + 1, max(int(x), 0) : int(x + w) + 1]
    if (watch.contrast[box] ** 2 * fixed[box]).mean() <= _MATTERS * watch.grey[box].var():
        return None
    return painted(watch.region.pixels, marks, watch.region.corner), watch.region.box


def _within(places: Places, shape: tuple[int, ...]) -> Places:
    return np.asarray(places[((places >= 0) & (places < shape)).all(axis=1)])
