"""The generated scene's vehicles: small solid models, drawn as a thermal camera sees them.

Lengths are metres, with x forwards, y to the left and z up. Warmth is kelvin above the air.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats

LABELS = ("bus", "car", "truck", "van")

_DENSITY = 3
_GLASS = 1.0
_Outline = Sequence[tuple[float, float]]


class Sprite(NamedTuple):
    """A drawn vehicle.

    Attributes:
        layers: `(rows, columns, 2)`: warmth times coverage, and coverage.
        box: The vehicle's box within the layers.
        foot: Where in the layers the ground under its centre is.
    """

    layers: Floats
    box: Box
    foot: tuple[float, float]


class _Solid(NamedTuple):
    """A side outline, listed clockwise, pulled out to a width; each edge becomes a face."""

    outline: _Outline
    width: float
    side: float
    edges: Sequence[float]
    patches: Sequence[tuple[_Outline, float]] = ()


def _panel(left: float, right: float, low: float, high: float) -> _Outline:
    return [(left, low), (left, high), (right, high), (right, low)]


def _wheels(radius: float, *places: float) -> list[tuple[_Outline, float]]:
    turn = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    return [
        ([(x + size * math.cos(a), radius + size * math.sin(a)) for a in turn], warmth)
        for x in places
        for size, warmth in ((1.2 * radius, 21.0), (radius, 16.0), (0.5 * radius, 8.0))
    ]


def _solids(label: str) -> list[_Solid]:
    if label == "car":
        outline = [(-2.2, 0.25), (-2.2, 0.9), (-1.6, 1.0), (-1.0, 1.5), (0.3, 1.5), (1.0, 1.0)]
        outline += [(2.1, 0.85), (2.2, 0.25)]
        rear = [(-1.35, 1.0), (-0.9, 1.4), (-0.35, 1.4), (-0.35, 1.0)]
        front = [(-0.2, 1.0), (-0.2, 1.4), (0.25, 1.4), (0.8, 1.0)]
        patches = [(rear, _GLASS), (front, _GLASS), *_wheels(0.34, -1.35, 1.35)]
        return [_Solid(outline, 1.8, 11.0, (13, 10, _GLASS, 9, _GLASS, 18, 22, 15), patches)]
    if label == "van":
        outline = [(-2.7, 0.3), (-2.7, 2.3), (1.2, 2.3), (2.0, 1.35), (2.65, 1.1), (2.7, 0.3)]
        patches = [
            ([(0.5, 1.35), (0.5, 2.05), (1.15, 2.05), (1.75, 1.35)], _GLASS),
            (_panel(-2.4, -1.2, 1.3, 2.0), 8.5),
            (_panel(-1.0, 0.2, 1.3, 2.0), 8.5),
            (_panel(-2.7, 2.6, 0.3, 0.55), 15.0),
            *_wheels(0.38, -1.6, 1.75),
        ]
        return [_Solid(outline, 2.0, 12.0, (11, 9, _GLASS, 19, 22, 15), patches)]
    if label == "truck":
        ribs = [(_panel(x, x + 0.12, 1.2, 3.2), 11.5) for x in np.arange(-3.0, 1.2, 0.85)]
        cab = [(1.8, 0.5), (1.8, 2.5), (3.1, 2.5), (3.6, 1.6), (3.6, 0.5)]
        window = [(2.3, 1.65), (2.3, 2.3), (3.0, 2.3), (3.35, 1.65)]
        engine = [(window, _GLASS), (_panel(1.8, 2.0, 0.6, 2.5), 23.0), *_wheels(0.5, 2.7)]
        return [
            _Solid(_panel(-3.5, 1.8, 0.5, 1.1), 2.3, 13.0, (14,) * 4, _wheels(0.5, -2.5, -1.3)),
            _Solid(_panel(-3.6, 1.55, 1.1, 3.3), 2.4, 8.5, (9.5, 7.5, 10, 9), ribs),
            _Solid(cab, 2.3, 15.0, (17, 11, _GLASS, 22, 15), engine),
        ]
    outline = [(-4.5, 0.35), (-4.5, 2.95), (4.2, 2.95), (4.5, 1.4), (4.5, 0.35)]
    patches = [(_panel(x, x + 1.0, 1.6, 2.55), _GLASS + 2) for x in np.arange(-4.1, 2.5, 1.25)]
    patches += [(_panel(3.3, 4.05, 0.6, 2.55), _GLASS + 3), (_panel(-4.45, -3.4, 0.5, 1.4), 22.0)]
    return [
        _Solid(outline, 2.5, 12.0, (19, 9, _GLASS, 13, 15), patches + _wheels(0.48, -2.4, 2.4)),
        _Solid(_panel(-1.6, 0.8, 2.95, 3.2), 1.6, 18.0, (17, 15, 17, 15)),
    ]


def _faces(label: str, turn: NDArray[np.float64]) -> list[tuple[NDArray[np.float64], float]]:
    """Return the faces towards the camera, far ones first, as picture polygons with warmth."""
    towards = turn[2]
    near = math.copysign(0.5, towards[1])
    solids = _solids(label)
    if label == "truck" and towards[0] < 0:
        solids.insert(0, solids.pop())
    faces = []
    for solid in solids:
        y = near * solid.width
        edges = itertools.pairwise([*solid.outline, solid.outline[0]])
        for ((x0, z0), (x1, z1)), warmth in zip(edges, solid.edges, strict=True):
            if (z0 - z1) * towards[0] + (x1 - x0) * towards[2] > 0:
                faces.append(([(x0, y, z0), (x1, y, z1), (x1, -y, z1), (x0, -y, z0)], warmth))
        for outline, warmth in [(solid.outline, solid.side), *solid.patches]:
            faces.append(([(x, y, z) for x, z in outline], warmth))
    return [(np.array(points) @ turn[:2].T, warmth) for points, warmth in faces]


@functools.lru_cache(maxsize=256)
def draw_vehicle(label: str, heading: float, elevation: float, scale: float) -> Sprite:
    """Draw a vehicle.

    Args:
        label: One of `LABELS`.
        heading: Degrees; 0 drives to the right, 90 away from the camera.
        elevation: Degrees by which the camera looks down.
        scale: Pixels a metre.
    """
    cos, sin = math.cos(math.radians(heading)), math.sin(math.radians(heading))
    level, down = math.cos(math.radians(elevation)), math.sin(math.radians(elevation))
    # Rows: the picture's right, the picture's down, and towards the camera.
    turn = np.array(
        [[cos, -sin, 0], [-down * sin, -down * cos, -level], [-level * sin, -level * cos, down]]
    )
    faces = _faces(label, turn)
    points = np.concatenate([polygon for polygon, _ in faces]) * scale
    foot = 3 - points.min(axis=0)
    w, h = np.ptp(points, axis=0)
    columns, rows = math.ceil(w) + 7, math.ceil(h) + 7
    fine = np.zeros((rows * _DENSITY, columns * _DENSITY, 2), np.float32)
    for polygon, warmth in faces:
        corners = np.rint((polygon * scale + foot) * _DENSITY - 0.5).astype(np.int32)
        cv2.fillPoly(fine, [corners], (float(warmth), 1.0))
    # The road and the drive train warm the lower body.
    fine[..., 0] *= np.linspace(0.92, 1.12, len(fine), dtype=np.float32)[:, None]
    layers = cv2.resize(fine, (columns, rows), interpolation=cv2.INTER_AREA)
    layers = cv2.GaussianBlur(layers, (0, 0), 0.55)
    box = Box(3.0, 3.0, float(w), float(h))
    return Sprite(np.asarray(layers, np.float32), box, (float(foot[0]), float(foot[1])))
