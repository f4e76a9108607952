"""A picture of the target, kept to be repainted when the camera changes how it shows things."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, finite, resample, standardise, to_grey
from sparse_tracking.tracks.glance import Glance
from sparse_tracking.tracks.realign import Alignment, Turn

_MARGIN = 1.3  # Of the target's size, on each side: what a model learns as background.
_MOST_PIXELS = 160 * 160  # A model sees no more detail than this.
_KNOTS = 24  # A palette is followed through so many of the old picture's colours.
_SPARSE = 5  # One pixel in so many is plenty to fit those.
_RIDGE = 1e-3  # Keeps the fit tame between colours that are nearly alike.
_BULK = 0.7  # Errors and spreads are measured at this quantile of the pixels.
_REPAINTED = 0.12  # A picture is repainted if gain and offset miss by this share of its spread,
_BEYOND_TONE = 1.5  # and by this many times what a fitted tone misses.
_MOST_UNFITTED = 0.55  # Of the new picture's spread; else it is no repainting of the old.
_REFOCUSED = 1.5  # The factor in fine detail that neither noise nor a frame's motion brings.
_ALL_REFOCUSED = 1.15  # The same for a thumbnail, which shows only coarse detail.
_BLURS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)  # Deviations tried, in the portrait's pixels.

Tone = Callable[[Floats], Floats]


class Portrait(NamedTuple):
    """A target amid its surroundings, and its box in those pixels."""

    pixels: Image
    box: Box

    def turned(self, turn: Turn) -> "Portrait":
        """Return it after a turn of the whole picture."""
        return Portrait(turn.picture(self.pixels), turn.box(self.box, self.pixels.shape))


def portray(image: Image, box: Box) -> Portrait:
    """Return a copy of the part of `image` around `box`."""
    margin = _MARGIN * box.size
    left, top = math.floor(box.x - margin), math.floor(box.y - margin)
    w, h = math.ceil(box.w + 2 * margin) + 2, math.ceil(box.h + 2 * margin) + 2
    scale = min(math.sqrt(_MOST_PIXELS / (w * h)), 1.0)
    shape = math.ceil(h * scale), math.ceil(w * scale)
    across, down = shape[1] / w, shape[0] / h
    method = cv2.INTER_NEAREST if scale == 1 else cv2.INTER_LINEAR
    inside = Box((box.x - left) * across, (box.y - top) * down, box.w * across, box.h * down)
    return Portrait(resample(image, Box(left, top, w, h), shape, method), inside)


def find_tone(before: Glance, now: Glance, alignment: Alignment) -> Tone | None:
    """Return what turns the old colours into the new, unless gain and offset are all there is."""
    old, new = _pairs(before, now, alignment)
    if len(old) < 4 * _KNOTS or not old.std() or not new.std():
        return None
    centre, spread = old.mean(axis=0), old.std()
    units, new = (old - centre) / spread, (new - new.mean(axis=0)) / new.std(axis=0).max()
    ranks = np.linspace(0, len(old) - 1, _KNOTS).astype(int)
    knots = units[np.argsort(units.sum(axis=1))[ranks]]

    def terms(colours: Floats) -> Floats:
        # Distances from knots make a broken line through grey levels, and its like through colours.
        squares = (colours**2).sum(axis=1)[:, None] - 2 * colours @ knots.T + (knots**2).sum(axis=1)
        return np.column_stack([np.sqrt(squares.clip(0)), colours, np.ones(len(colours), "f4")])

    given = terms(units).astype(np.float64)
    # NumPy gives this product to several threads, which takes 60 ms where they must share a core.
    normal = cv2.mulTransposed(given, aTa=True) + _RIDGE * len(given) * np.eye(given.shape[1])
    weights = np.linalg.solve(normal, given.T @ new).astype(np.float32)
    # Most pixels must speak for it: a hot vehicle that leaves would also fit some change of tone.
    unfitted, scale = _bulk(given @ weights - new), _bulk(new - np.median(new, axis=0))
    plain, later = (p - np.median(p, axis=0) for p in np.broadcast_arrays(units, new))
    unexplained = _bulk(plain * scale / max(_bulk(plain), 1e-9) - later)
    if not unfitted < _MOST_UNFITTED * scale:
        return None
    if unexplained < _REPAINTED * scale + _BEYOND_TONE * unfitted:
        return None

    def tone(pixels: Floats) -> Floats:
        pixels = _with_channels(pixels, len(centre))
        painted = terms((pixels.reshape(-1, len(centre)) - centre) / spread) @ weights
        shape = pixels.shape[:2] + now.thumbnail.shape[2:]
        return np.asarray(painted.reshape(shape), np.float32)

    return tone


def is_refocused(before: Glance, now: Glance) -> bool:
    """Say whether the whole picture has gained or lost detail."""
    # By most of its pixels, so that one sharp thing that comes or goes does not count.
    had, has = (
        _bulk(cv2.Laplacian(grey, -1, ksize=3).reshape(-1, 1))
        / max(_bulk(grey.reshape(-1, 1) - np.median(grey)), 1e-9)
        for grey in (before.grey, now.grey)
    )
    return max(had, has) > _ALL_REFOCUSED * min(had, has)


def refocused(portrait: Portrait, image: Image, box: Box) -> Portrait | None:
    """Return the portrait as blurred as `image` is around `box`; None if the focus is the same."""
    pixels = finite(portrait.pixels)
    x, y, w, h = portrait.box
    across, down = box.w / w, box.h / h
    rows, columns = pixels.shape[:2]
    region = Box(box.x - x * across, box.y - y * down, columns * across, rows * down)
    wanted, had = _detail(finite(resample(image, region, (rows, columns)))), _detail(pixels)
    if had / _REFOCUSED <= wanted <= had * _REFOCUSED:
        return None
    choices = [pixels, *(np.asarray(cv2.GaussianBlur(pixels, (0, 0), blur)) for blur in _BLURS)]
    return portrait._replace(pixels=min(choices, key=lambda p: abs(_detail(p) - wanted)))


def _bulk(differences: Image) -> float:
    sizes = np.sort(np.abs(differences).max(axis=1))
    return float(sizes[int(_BULK * len(sizes))])


def _detail(pixels: Image) -> float:
    """Return the strength of the finest detail, as a share of the contrast."""
    return float(cv2.Laplacian(standardise(to_grey(pixels)), -1, ksize=3).std())


def _with_channels(pixels: Floats, count: int) -> Floats:
    if count == 1:
        return to_grey(pixels)
    return pixels if pixels.ndim == 3 else np.repeat(pixels[..., None], count, axis=2)


def _pairs(before: Glance, now: Glance, alignment: Alignment) -> tuple[Floats, Floats]:
    """Return the `(count, channels)` colours of the places that both thumbnails show."""
    old, new = alignment.turn.picture(before.thumbnail), now.thumbnail
    x, y, w, h = alignment.box(Box(0, 0, *before.shape[::-1]))
    across, down = old.shape[1] / w, old.shape[0] / h
    view = Box(-x * across, -y * down, now.shape[1] * across, now.shape[0] * down)
    rows, columns = ((np.arange(side) + 0.5) / side for side in now.grey.shape)
    rows, columns = view.y + rows * view.h, view.x + columns * view.w
    shared = np.outer((rows > 0) & (rows < old.shape[0]), (columns > 0) & (columns < old.shape[1]))
    moved = resample(old, view, (new.shape[0], new.shape[1]))
    first, second = (p.reshape(*shared.shape, -1)[shared][::_SPARSE] for p in (moved, new))
    return first, second
