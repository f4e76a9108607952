"""Telling false colour from true: its colours all lie along one palette's path."""

import logging
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.images import Floats, Image
from sparse_tracking.imaging.palettes import Bytes, Palette, palettes_named, squared_distances

_EVERY = 15
"""Frames between two looks, as the first may be blank and a camera's palette can be switched."""
_GRID = 40
"""Samples along each side. The calmer half is kept: at edges, video mixes colours."""
_GLANCE = 16
"""Every so-manyth sample is tried first, which rules most palettes out cheaply."""
_STRIDE = 4
"""Of a palette's 256 colours, every so-manyth is compared."""

_NEAR = 36.0
"""The distance in BGR within which a colour is on a palette: makers' drawings differ this much."""
_TAKEN_UP, _KEPT = 0.85, 0.5
"""The shares of samples that must be on a palette. The rest may be overlays."""
_CLEARLY_BETTER = 0.6
"""Another palette replaces the one in use at this share of its distance."""

_COLOURFUL = 48
"""The least difference between a pixel's channels at which it has a hue."""
_LEAST_COLOURFUL = 0.25
"""The share of samples that must have one."""
_BLACK, _WHITE = 28, 228
"""Beyond these in all channels, a pixel may be a border or lettering, and tells nothing."""
_DISTANCES, _HUES = (9.0, 22.0), (20.0, 100.0)
"""Degrees of hue that the picture must pass through, from an exact fit to a loose one. Sea, sky
and lamplight may lie near a palette, but keep to few hues."""
_STRAY = 0.02
"""The share of samples whose hues do not count towards that."""
_FEWEST_STEPS = 10
"""Of the compared colours, how many in a row must occur. A few flat colours are no palette."""
_LONGEST_GAP = 4
"""Steps that may lie between two in a row, as a camera's gain leaves levels out."""

_LOG = logging.getLogger(__name__)


class _Fit(NamedTuple):
    """How samples lie to a palette: their mean distance, the share near it, and their places."""

    distance: float
    share: float
    steps: Image
    palette: Palette


class FalseColour:
    """Turns one camera's false colours into levels, and leaves true colours as they are.

    Args:
        name: `auto`, `none`, or the palette that all 8-bit colour frames are taken to be in.

    Attributes:
        palette: The one in use.
    """

    def __init__(self, name: str) -> None:
        self.palette: Palette | None = None
        self._candidates = [] if name == "none" else palettes_named(name)
        self._named, self._frames = name != "auto", 0

    def undo(self, image: Image, ignored: Bytes | None = None) -> Image:
        """Return levels, or else `image` itself. Pixels set in `ignored` are not looked at."""
        if not self._candidates or image.ndim == 2 or image.dtype != np.uint8:
            return image
        if self._frames % _EVERY == 0:
            self._look(image, ignored)
        self._frames += 1
        return self.palette.to_levels(image) if self.palette else image

    def _look(self, image: Bytes, ignored: Bytes | None) -> None:
        every, calm = _samples(image, ignored)
        if len(calm) < _GRID:
            self.palette = self.palette or (self._candidates[0] if self._named else None)
            return
        current = _fit(calm, self.palette) if self.palette else None
        if current and not self._named and current.share < _KEPT:
            current = self.palette = None
        best = self._best(every, calm)
        if best and (current is None or best.distance < _CLEARLY_BETTER * current.distance):
            self.palette = best.palette
            _LOG.info("the picture is in the false colours of %s", best.palette.name)

    def _best(self, every: Floats, calm: Floats) -> _Fit | None:
        candidates = self._candidates
        if not self._named:
            if _colourful(calm).mean() < _LEAST_COLOURFUL:
                return None
            candidates = [p for p in candidates if _fit(calm[::_GLANCE], p).share > _KEPT]
        best = min((_fit(calm, p) for p in candidates), key=lambda f: f.distance, default=None)
        return best if best and (self._named or _convincing(best, every)) else None


def _samples(image: Bytes, ignored: Bytes | None) -> tuple[Floats, Floats]:
    """Return the telling colours on a grid, and those of them that lie off edges."""
    rows, columns = np.ix_(*(np.linspace(0, n - 2, _GRID).astype(int) for n in image.shape[:2]))
    colours = image[rows, columns].astype(np.float32)
    before = image[np.maximum(rows - 1, 0), np.maximum(columns - 1, 0)]
    unrest = (np.abs(colours - before) + np.abs(colours - image[rows + 1, columns + 1])).sum(axis=2)
    telling = (colours.max(axis=2) > _BLACK) & (colours.min(axis=2) < _WHITE)
    if ignored is not None:
        telling &= ignored[rows, columns] == 0
    colours, unrest = colours[telling], unrest[telling]
    return colours, colours[unrest <= np.median(unrest)] if len(colours) else colours


def _colourful(colours: Floats) -> Image:
    return np.asarray(np.ptp(colours, axis=1) >= _COLOURFUL)


def _fit(colours: Floats, palette: Palette) -> _Fit:
    squares = squared_distances(colours, palette.colours[::_STRIDE])
    distances = np.sqrt(squares.min(axis=1).clip(0, None))
    near = distances < _NEAR
    steps = np.where(near, squares.argmin(axis=1), -1)
    return _Fit(float(distances.clip(0, _NEAR).mean()), float(near.mean()), steps, palette)


def _convincing(fit: _Fit, every: Floats) -> bool:
    """Say whether the picture follows the palette, and for long enough to rule out chance."""
    if fit.share < _TAKEN_UP:
        return False
    steps = _fit(every, fit.palette).steps
    met = np.unique(steps[steps >= 0])
    run = max(np.split(met, np.flatnonzero(np.diff(met) > _LONGEST_GAP) + 1), key=len)
    hued = every[np.isin(steps, run) & _colourful(every)]
    if len(run) < _FEWEST_STEPS or not len(hued):
        return False
    return bool(_spread_of_hues(hued) >= np.interp(fit.distance, _DISTANCES, _HUES))


def _spread_of_hues(colours: Floats) -> float:
    """Return the degrees of the shortest arc that holds the hues of all but a stray few."""
    hues = np.sort(cv2.cvtColor(colours[None], cv2.COLOR_BGR2HSV)[0, :, 0])
    held = len(hues) - 1 - int(_STRAY * len(hues))
    return float((np.append(hues, hues + 360)[held : held + len(hues)] - hues).min())
