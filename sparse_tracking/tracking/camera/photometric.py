"""Photometric transfer: a patch of the target, redrawn when the camera's rendering changes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, finite, resample, standardise, to_grey
from sparse_tracking.tracking.camera.change import Signature, is_negative
from sparse_tracking.tracking.camera.registration import Orientation, Registration

_MARGIN = 1.3  # Sizes around the target in a patch. Chosen to cover the model's search area.
_MOST_PIXELS = 160 * 160  # A larger patch is shrunk. Chosen: the model's window has less detail.
_WELL_REGISTERED = 0.55  # The least fit of a registration for fitting a transfer. Tuned on SOT.
_KNOTS = 24  # A palette is fitted through so many of the old colours. Tuned on SOT.
_SPARSE = 5  # One pixel in so many is used in the fit. Chosen: about 75 for each knot.
_RIDGE = 1e-3  # Regularises the fit between colours that are nearly alike. Tuned on SOT.
_BULK = 0.7  # The quantile at which errors and spreads are measured. Tuned on SOT.
_NONLINEAR = 0.12  # A transfer is needed if gain and offset miss by this share. Tuned on SOT.
_BEYOND_FIT = 1.5  # They must also miss by so many times the transfer's error. Tuned on SOT.
_MOST_UNFITTED = 0.55  # The transfer's largest error, as a share of the spread. Tuned on SOT.
_STILL = 0.015  # A shift by a larger share of the width may cause motion blur. Tuned on SOT.
_REFOCUSED = 1.5  # A patch whose detail changes by this factor was refocused. Tuned on SOT.
_ALL_REFOCUSED = 1.15  # The same factor for the whole thumbnail. Tuned on SOT.
_BLURS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)  # Sigmas in pixels. Chosen: half octaves.

Transfer = Callable[[Floats], Floats]


class ReferencePatch(NamedTuple):
    """A target amid its surroundings, and its box in those pixels."""

    pixels: Image
    box: Box


def cut_patch(image: Image, box: Box) -> ReferencePatch:
    """Return a copy of the part of `image` around `box`."""
    margin = _MARGIN * box.size
    left, top = math.floor(box.x - margin), math.floor(box.y - margin)
    w, h = math.ceil(box.w + 2 * margin) + 2, math.ceil(box.h + 2 * margin) + 2
    scale = min(math.sqrt(_MOST_PIXELS / (w * h)), 1.0)
    shape = math.ceil(h * scale), math.ceil(w * scale)
    across, down = shape[1] / w, shape[0] / h
    method = cv2.INTER_NEAREST if scale == 1 else cv2.INTER_LINEAR
    inside = Box((box.x - left) * across, (box.y - top) * down, box.w * across, box.h * down)
    return ReferencePatch(resample(image, Box(left, top, w, h), shape, method), inside)


def transferred(
    patch: ReferencePatch, before: Signature, now: Signature, registration: Registration
) -> ReferencePatch | None:
    """Return the patch in the new picture's orientation and colours; None if those are the same."""
    turn, fitted = registration.turn, registration.fit >= _WELL_REGISTERED
    transfer = _fit_transfer(before, now, registration) if fitted else None
    if transfer is None and turn == Orientation():
        if not is_negative(before, now):
            return None
        transfer = _negative
    pixels, box = turn.picture(patch.pixels), turn.box(patch.box, patch.pixels.shape)
    return ReferencePatch(pixels if transfer is None else transfer(finite(pixels)), box)


def _negative(pixels: Floats) -> Floats:
    return pixels.max() + pixels.min() - pixels


def _fit_transfer(before: Signature, now: Signature, registration: Registration) -> Transfer | None:
    """Return what turns the old colours into the new, unless gain and offset are all there is."""
    old, new = _pairs(before, now, registration)
    if len(old) < 4 * _KNOTS or not old.std() or not new.std():
        return None
    centre, spread = old.mean(axis=0), old.std()
    units, new = (old - centre) / spread, (new - new.mean(axis=0)) / new.std(axis=0).max()
    ranks = np.linspace(0, len(old) - 1, _KNOTS).astype(int)
    knots = units[np.argsort(units.sum(axis=1))[ranks]]

    def terms(colours: Floats) -> Floats:
        # Linear radial basis functions. For grey levels they give a piecewise linear curve.
        squares = (colours**2).sum(axis=1)[:, None] - 2 * colours @ knots.T + (knots**2).sum(axis=1)
        return np.column_stack([np.sqrt(squares.clip(0)), colours, np.ones(len(colours), "f4")])

    given = terms(units).astype(np.float64)
    # NumPy gives this product to several threads, which takes 60 ms where they must share a core.
    normal = cv2.mulTransposed(given, aTa=True) + _RIDGE * len(given) * np.eye(given.shape[1])
    weights = np.linalg.solve(normal, given.T @ new).astype(np.float32)
    # Errors are quantiles, so that one hot vehicle that leaves is not taken for a new palette.
    unfitted, scale = _bulk(given @ weights - new), _bulk(new - np.median(new, axis=0))
    plain, later = (p - np.median(p, axis=0) for p in np.broadcast_arrays(units, new))
    unexplained = _bulk(plain * scale / max(_bulk(plain), 1e-9) - later)
    if not unfitted < _MOST_UNFITTED * scale:
        return None
    if unexplained < _NONLINEAR * scale + _BEYOND_FIT * unfitted:
        return None

    def transfer(pixels: Floats) -> Floats:
        pixels = _with_channels(pixels, len(centre))
        painted = terms((pixels.reshape(-1, len(centre)) - centre) / spread) @ weights
        shape = pixels.shape[:2] + now.thumbnail.shape[2:]
        return np.asarray(painted.reshape(shape), np.float32)

    return transfer


def is_refocused(before: Signature, now: Signature, registration: Registration) -> bool:
    """Say whether the whole picture has gained or lost detail, and not by motion blur."""
    shaken = math.hypot(*registration.shift) > _STILL * registration.shape[1]
    if shaken and not registration.reframed:
        return False
    # Detail is a quantile, so that one sharp thing that comes or goes does not count.
    had, has = (
        _bulk(cv2.Laplacian(grey, -1, ksize=3).reshape(-1, 1))
        / max(_bulk(grey.reshape(-1, 1) - np.median(grey)), 1e-9)
        for grey in (before.grey, now.grey)
    )
    return max(had, has) > _ALL_REFOCUSED * min(had, has)


def refocused(patch: ReferencePatch, image: Image, box: Box) -> ReferencePatch | None:
    """Return the patch as blurred as `image` is around `box`; None if the focus is the same."""
    pixels = finite(patch.pixels)
    x, y, w, h = patch.box
    across, down = box.w / w, box.h / h
    rows, columns = pixels.shape[:2]
    region = Box(box.x - x * across, box.y - y * down, columns * across, rows * down)
    wanted, had = _detail(finite(resample(image, region, (rows, columns)))), _detail(pixels)
    if had / _REFOCUSED <= wanted <= had * _REFOCUSED:
        return None
    choices = [pixels, *(np.asarray(cv2.GaussianBlur(pixels, (0, 0), blur)) for blur in _BLURS)]
    return patch._replace(pixels=min(choices, key=lambda p: abs(_detail(p) - wanted)))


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


def _pairs(before: Signature, now: Signature, registration: Registration) -> tuple[Floats, Floats]:
    """Return the `(count, channels)` colours of the places that both thumbnails show."""
    old, new = registration.turn.picture(before.thumbnail), now.thumbnail
    x, y, w, h = registration.box(Box(0, 0, *before.shape[::-1]))
    across, down = old.shape[1] / w, old.shape[0] / h
    view = Box(-x * across, -y * down, now.shape[1] * across, now.shape[0] * down)
    rows, columns = ((np.arange(side) + 0.5) / side for side in now.grey.shape)
    rows, columns = view.y + rows * view.h, view.x + columns * view.w
    shared = np.outer((rows > 0) & (rows < old.shape[0]), (columns > 0) & (columns < old.shape[1]))
    moved = resample(old, view, (new.shape[0], new.shape[1]))
    first, second = (p.reshape(*shared.shape, -1)[shared][::_SPARSE] for p in (moved, new))
    return first, second
