"""The generated scene's landscape at night, in kelvin above the air."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.imaging.images import Floats

SHAPE = (512, 640)
ELEVATION = 24.0
"""Degrees by which the camera looks down."""
CAMERA_HEIGHT, FOCAL_LENGTH = 91.0, 2720.0
"""In metres and pixels: the pinhole camera that has the scales of `ROADS`, to within 2%."""

ROAD_WARMTH = 4.0


class Road(NamedTuple):
    """A road that winds across the picture, with the pixels a metre at its distance."""

    level: float
    swing: float
    phase: float
    scale: float

    def row(self, column: ArrayLike) -> NDArray[np.float64]:
        """Return where the centre line crosses `column`."""
        return np.asarray(self.level + self.swing * np.sin(np.divide(column, 210) + self.phase))

    def heading(self, column: float) -> float:
        """Return the degrees by which the road, followed to the right, leads away."""
        slope = self.swing / 210 * math.cos(column / 210 + self.phase)
        return -math.degrees(math.atan(slope / math.sin(math.radians(ELEVATION))))


ROADS = (
    Road(112, 9, 0.4, 10.5),
    Road(222, 11, 1.3, 12.0),
    Road(340, 12, 2.0, 13.0),
    Road(462, 13, 2.9, 14.0),
)


def clouds(random: np.random.Generator, shape: tuple[int, int], *sizes: float) -> Floats:
    """Return smooth noise of about unit deviation with features of these sizes, foreshortened."""
    total = np.zeros(shape, np.float32)
    for size in sizes:
        grid = (int(1.8 * shape[0] / size) + 2, int(shape[1] / size) + 2)
        coarse = random.standard_normal(grid, np.float32)
        total += cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)
    return total / np.float32(math.sqrt(len(sizes)))


def draw_ground(random: np.random.Generator) -> Floats:
    """Return the fields, roads, houses and trees that vehicles pass in front of."""
    rows, columns = np.indices(SHAPE, np.float32)
    ground = 0.45 * clouds(random, SHAPE, 150, 60, 22) + 0.25 * clouds(random, SHAPE, 7, 3)
    strip = sum((rows > road.row(columns[0])).astype(int) for road in ROADS)
    plot = ((columns + 0.9 * rows + 83 * strip) // 190).astype(int) + 8 * strip
    warmth, furrows, slant = random.uniform((-1.5, -0.2, -0.5), (1.0, 0.35, 0.5), (48, 3)).T
    ground += warmth[plot] + furrows[plot].clip(0) * np.sin(1.3 * rows + slant[plot] * columns)
    for road in ROADS:
        across = np.abs(rows - road.row(columns[0])) / road.scale
        surface = ROAD_WARMTH + 0.12 * clouds(random, SHAPE, 40, 4) + 0.3 * np.cos(8 * across - 6)
        surface -= 1.6 * (across < 0.06) * (columns % 44 < 22) + 1.2 * (abs(across - 1.42) < 0.05)
        ground += 1.0 * np.exp(-(((across - 1.7) / 0.35) ** 2))
        ground += ((1.62 - across) * road.scale).clip(0, 1) * (surface - ground)
    layers = np.dstack([ground, np.ones_like(ground)])
    for column in range(-10, SHAPE[1] + 20, 15):
        _draw_tree(layers, random, column, random.uniform(26, 48), random.uniform(13, 22))
    for road in ROADS[:3]:
        for place, column in enumerate(random.permutation(7)[:5] * 90 + random.uniform(25, 70)):
            row = float(road.row(column)) + 4.9 * road.scale
            if place == 0:
                _draw_house(layers, column, row, road.scale)
            for _ in range(place and 3):
                x, y = random.normal((column, row - 3), (11, 2))
                _draw_tree(layers, random, x, y, random.uniform(0.7, 1.1) * road.scale)
    return np.asarray(cv2.GaussianBlur(layers[..., 0], (0, 0), 0.6), np.float32)


def draw_grove(random: np.random.Generator, road: Road, left: float, right: float) -> Floats:
    """Return trees that hide `road` between two columns, as warmth times coverage and coverage."""
    layers = np.zeros((*SHAPE, 2), np.float32)
    for drop, radius, inset, gap in ((-1.9, 1.8, 44, 60), (1.0, 2.3, 20, 18), (2.3, 1.5, 28, 44)):
        for column in np.linspace(left + inset, right - inset, round((right - left) / gap)):
            row = float(road.row(column)) + road.scale * (drop + random.uniform(-0.3, 0.3))
            size = road.scale * radius * random.uniform(0.9, 1.1)
            _draw_tree(layers, random, column + random.uniform(-4, 4), row, size)
    return np.asarray(cv2.GaussianBlur(layers, (0, 0), 0.6), np.float32)


def _draw_tree(
    layers: Floats, random: np.random.Generator, column: float, row: float, radius: float
) -> None:
    """Draw a crown of leafy clumps standing on `row`: cool where they face the sky."""
    warmth = random.uniform(1.8, 3.4)
    cv2.circle(
        layers, (round(column), round(row - 0.9 * radius)), round(0.8 * radius), (warmth, 1), -1
    )
    for _ in range(int(60 + 0.7 * radius**2)):
        angle, reach = random.uniform(0, 2 * np.pi), math.sqrt(random.random())
        x, y = reach * math.cos(angle), reach * math.sin(angle)
        centre = (round(column + 0.85 * radius * x), round(row + radius * (0.85 * y - 0.9)))
        shade = warmth + 1.5 * y + 0.7 * x + random.normal(0, 0.55)
        cv2.circle(layers, centre, round(random.uniform(1.5, 3.5)), (shade, 1.0), -1)


def _draw_house(layers: Floats, column: float, row: float, scale: float) -> None:
    faces = [
        ([(-2, 0), (1.4, 0), (1.4, -1.4), (-2, -1.4)], 5.5),
        ([(1.4, 0), (2.5, -0.5), (2.5, -1.9), (1.95, -2.6), (1.4, -1.4)], 4.2),
        ([(-2.2, -1.3), (1.45, -1.3), (2.0, -2.65), (-1.6, -2.65)], -2.6),
        ([(-0.9, -2.3), (-0.6, -2.3), (-0.6, -3.0), (-0.9, -3.0)], 12.0),
        *(([(x, -0.5), (x + 0.5, -0.5), (x + 0.5, -1), (x, -1)], 9.0) for x in (-1.6, -0.6, 0.4)),
    ]
    for outline, warmth in faces:
        corners = np.rint(np.array(outline) * scale + (column, row)).astype(np.int32)
        cv2.fillPoly(layers, [corners], (warmth, 1.0))
