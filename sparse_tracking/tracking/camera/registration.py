"""Registration: how one picture is shifted, zoomed, mirrored or turned in another.

Edges are compared, since they stay where they are under any polarity, palette or contrast.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, standardise
from sparse_tracking.tracking.camera.change import Signature

_MIDDLE = 0.7  # The share of the narrower view that is searched for. Tuned on SOT.
_LEAST_SIDE = 10  # Fewer samples would match anywhere. Tuned on SOT.
_PLAIN = 0.6  # With this fit for a plain shift, no zoom or flip is tried. Tuned on SOT.
_LEAST_FIT = 0.4  # Unrelated pictures stay under this. Tuned on SOT.
_ADVANTAGE = 0.15  # The gain in fit that a flip or a zoom needs over a shift. Tuned on SOT.
_OFF_CENTRE = 0.08  # The share of the picture by which a flip may move its middle. Tuned on SOT.
_SMALL_VIEW = 0.1  # Taken off the fit for each halving of the compared side. Tuned on SOT.
_ZOOM_STEP = 2 ** (1 / 6)  # The factor between the zooms that are tried. Chosen to include 2 and 4.
_ZOOM_STEPS = 12  # Steps each way. Chosen to reach a fourfold zoom.
_BLUR = 3.0  # Sigma in samples of the local mean that is taken off the edges. Tuned on SOT.


class Orientation(NamedTuple):
    """Rows and columns are swapped first, and then mirrored. These make every quarter turn too."""

    swap: bool = False
    mirror: bool = False
    flip: bool = False

    def picture(self, pixels: Image) -> Image:
        """Return a picture after the turn."""
        pixels = pixels.swapaxes(0, 1) if self.swap else pixels
        return np.ascontiguousarray(pixels[:: 1 - 2 * self.flip, :: 1 - 2 * self.mirror])

    def box(self, box: Box, shape: tuple[int, ...]) -> Box:
        """Return a box after the turn of its picture, which had `shape`."""
        (x, y, w, h), (height, width) = box, shape[:2]
        if self.swap:
            x, y, w, h, width, height = y, x, h, w, height, width
        return Box(width - x - w if self.mirror else x, height - y - h if self.flip else y, w, h)


_ORIENTATIONS = [Orientation(bool(n & 4), bool(n & 2), bool(n & 1)) for n in range(1, 8)]


class Registration(NamedTuple):
    """Takes the pixels of an earlier frame to those of a later one.

    Attributes:
        shape: The earlier frame's.
        turn: Applied first.
        scale: Across and down, applied next.
        shift: Applied last.
        fit: The correlation of the edges, less what chance would give a small view.
        reframed: Whether the camera's picture was switched, and did not merely move.
    """

    shape: tuple[int, ...]
    turn: Orientation = Orientation()
    scale: tuple[float, float] = (1.0, 1.0)
    shift: tuple[float, float] = (0.0, 0.0)
    fit: float = -1.0
    reframed: bool = False

    def box(self, box: Box) -> Box:
        """Return where a box has gone."""
        (x, y, w, h), (across, down) = self.turn.box(box, self.shape), self.scale
        return Box(x * across + self.shift[0], y * down + self.shift[1], w * across, h * down)

    def velocity(self, velocity: tuple[float, float]) -> tuple[float, float]:
        """Return a velocity in the later frame's terms."""
        start, end = self.box(Box(0, 0, 0, 0)), self.box(Box(*velocity, 0, 0))
        return end.x - start.x, end.y - start.y


def stretched(before: tuple[int, ...], now: tuple[int, ...]) -> Registration:
    """Return the registration of a picture that has only changed its resolution."""
    return Registration(
        before, scale=(now[1] / before[1], now[0] / before[0]), reframed=before != now
    )


def register(before: Signature, now: Signature, *, off_centre: bool = True) -> Registration | None:
    """Return how `before` lies in `now`, or None if they do not show the same scene.

    Without `off_centre`, only a zoom about the middle is believed.
    """
    edges: dict[tuple[object, ...], Floats] = {}

    def tried(turn: Orientation, zoom: float, *, stretch: bool = False) -> Registration:
        height, width = before.shape[::-1] if turn.swap else before.shape
        across, down = now.shape[1] / width, now.shape[0] / height
        scale = (across, down) if stretch else (zoom * across,) * 2
        return _placed(before, now, turn, scale, edges)

    plain = tried(Orientation(), 1.0, stretch=True)._replace(reframed=before.shape != now.shape)
    if plain.fit >= _PLAIN:
        return plain
    zooms = [_ZOOM_STEP**step for step in range(-_ZOOM_STEPS, _ZOOM_STEPS + 1)]
    zoomed, zoom = max(
        ((tried(Orientation(), zoom), zoom) for zoom in zooms), key=lambda p: p[0].fit
    )
    others = [zoomed, *(tried(Orientation(), zoom * _ZOOM_STEP**part) for part in (-1 / 3, 1 / 3))]
    others = [one for one in others if off_centre or _is_centred(one, now.shape)]
    others += [one for turn in _ORIENTATIONS if _is_centred(one := tried(turn, 1.0), now.shape)]
    best = max(others, key=lambda other: other.fit, default=plain)
    if best.fit >= max(plain.fit, _LEAST_FIT) + _ADVANTAGE:
        return best._replace(reframed=True)
    return plain if plain.fit >= _LEAST_FIT else None


def _is_centred(registration: Registration, shape: tuple[int, ...]) -> bool:
    """Say whether the picture's middle stays put, as when a camera mirrors or turns it."""
    x, y, _, _ = registration.box(Box(registration.shape[1] / 2, registration.shape[0] / 2, 0, 0))
    return math.hypot(x / shape[1] - 0.5, y / shape[0] - 0.5) <= _OFF_CENTRE * max(
        registration.scale[0] * registration.shape[1] / shape[1], 1
    )


def _placed(
    before: Signature,
    now: Signature,
    turn: Orientation,
    scale: tuple[float, float],
    edges: dict[tuple[object, ...], Floats],
) -> Registration:
    """Find the best shift for one turn and scale. `edges` keeps what the next call may reuse."""
    height, width = before.shape[::-1] if turn.swap else before.shape
    old_sides, new_sides = np.array([width, height]) * scale, np.array(now.shape[::-1])
    # Both are brought to the coarser of their two samplings, in the later frame's pixels.
    step = max(
        math.sqrt(old_sides.prod() / before.grey.size), math.sqrt(new_sides.prod() / now.grey.size)
    )
    old_size, new_size = (np.rint(sides / step).astype(int) for sides in (old_sides, new_sides))
    w, h = np.rint(_MIDDLE * np.minimum(old_size, new_size)).astype(int)
    if min(w, h) < _LEAST_SIDE:
        return Registration(before.shape)

    def edges_of(signature: Signature, turned: Orientation, size: tuple[int, ...]) -> Floats:
        key = signature is now, turned, size
        if key not in edges:
            small = cv2.resize(
                turned.picture(signature.thumbnail), size, interpolation=cv2.INTER_AREA
            )
            edges[key] = _edges(np.asarray(small, np.float32))
        return edges[key]

    old = edges_of(before, turn, tuple(old_size.tolist()))
    new = edges_of(now, Orientation(), tuple(new_size.tolist()))
    narrow, wide = (old, new) if old.size <= new.size else (new, old)
    left, top = (narrow.shape[1] - w) // 2, (narrow.shape[0] - h) // 2
    middle = narrow[top : top + h, left : left + w]
    if not middle.any():
        return Registration(before.shape)
    _, fit, _, place = cv2.minMaxLoc(cv2.matchTemplate(wide, middle, cv2.TM_CCOEFF_NORMED))
    centres = np.add([(left, top), place], (w / 2, h / 2))
    in_old, in_new = centres if narrow is old else centres[::-1]
    x, y = in_new * new_sides / new_size - in_old * old_sides / old_size
    fit -= _SMALL_VIEW * math.log2(now.grey.size / min(old.size, new.size)) / 2
    return Registration(before.shape, turn, scale, (float(x), float(y)), fit)


def _edges(pixels: Floats) -> Floats:
    """Return the strength of the edges in any channel, with faint ones raised."""
    pixels = standardise(pixels)
    energy: Image = cv2.Sobel(pixels, -1, 1, 0) ** 2 + cv2.Sobel(pixels, -1, 0, 1) ** 2
    if energy.ndim == 3:
        energy = cv2.transform(energy, np.ones((1, 3)))
    strength = np.sqrt(np.sqrt(energy))
    return np.asarray(strength - cv2.GaussianBlur(strength, (0, 0), _BLUR), np.float32)
