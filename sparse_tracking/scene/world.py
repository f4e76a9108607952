"""A generated 16-bit thermal scene with its truth, for the demo, tests and benchmarks.

A frame depends only on the seed and its index, so frames may be asked for in any order.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.scene.terrain import (
    ELEVATION,
    ROAD_WARMTH,
    ROADS,
    SHAPE,
    clouds,
    draw_ground,
    draw_grove,
)
from sparse_tracking.scene.vehicles import LABELS, Sprite, draw_vehicle

Counts = NDArray[np.uint16]

# A radiometric camera's scale: hundredths of a kelvin, with the air at 10 degrees Celsius.
_AIR_COUNTS = 28315.0
_COUNTS_PER_KELVIN = 100.0
_NOISE_KELVIN = 0.12
_MARGIN = 70
_FIRST_STAMP = 1_000_000_000


class TrueVehicle(NamedTuple):
    """One vehicle in one frame.

    Attributes:
        id: From 1; it stays with the vehicle.
        label: Its class.
        box: The part of its box that is in the image, hidden or not.
        visible: 0..1, the share of it that is in the image and not behind something.
        foot: The pixel of the ground under its centre.
    """

    id: int
    label: str
    box: Box
    visible: float
    foot: tuple[float, float] = (math.nan, math.nan)


class Vehicle(NamedTuple):
    """A vehicle that drives along one of `ROADS`.

    Attributes:
        id: Its id in the truth.
        label: Its class.
        road: 0 is the farthest road.
        start: Its column in frame 0, which may be outside the image.
        speed: Pixels a frame. Positive is to the right, in the near lane.
    """

    id: int
    label: str
    road: int
    start: float
    speed: float


class Scene:
    """Vehicles on country roads, seen by a fixed 640x512 camera. Iterating gives its frames.

    Args:
        vehicles: The vehicles, or a function from a frame's index to those of that frame.
        length: The number of frames, or None for no end.
        seed: Chooses the landscape and the noise.
        grove: A road and the two columns between which trees hide it.
    """

    rate = 30.0
    shape = SHAPE

    def __init__(
        self,
        vehicles: Sequence[Vehicle] | Callable[[int], Sequence[Vehicle]],
        length: int | None,
        seed: int = 0,
        grove: tuple[int, float, float] | None = None,
    ) -> None:
        self.length = length
        self._vehicles = vehicles
        self._seed = seed
        random = np.random.default_rng(seed)
        self._ground = draw_ground(random)
        self._clear = np.ones(SHAPE, np.float32)
        if grove is not None:
            trees = draw_grove(random, ROADS[grove[0]], *grove[1:])
            self._clear -= trees[..., 1]
            self._ground = self._ground * self._clear + trees[..., 0]
        # A microbolometer's columns each have an offset of their own.
        self._ground += 0.04 * random.standard_normal((1, SHAPE[1]), np.float32)
        self._noise = _NOISE_KELVIN * random.standard_normal(3 * self._ground.size, np.float32)

    def __iter__(self) -> Iterator[Frame]:
        for index in itertools.islice(itertools.count(), self.length):
            yield Frame(index, self.stamp(index), self.image(index))

    def stamp(self, index: int) -> int:
        """Return a frame's stamp in nanoseconds."""
        return _FIRST_STAMP + round(index * 1e9 / self.rate)

    def image(self, index: int) -> Counts:
        """Return a frame."""
        warmth = self._ground.copy()
        for _, _, place, layers in self._placed(index):
            behind, clear = warmth[place], self._clear[place]
            behind += clear * (layers[..., 0] - layers[..., 1] * behind)
        first = np.random.default_rng((self._seed, index)).integers(2 * warmth.size)
        warmth += self._noise[first : first + warmth.size].reshape(SHAPE)
        return _counts(warmth)

    def truth(self, index: int) -> list[TrueVehicle]:
        """Return the vehicles whose boxes reach into a frame, hidden ones included."""
        clear = self._clear.copy()
        found = []
        for vehicle, (box, area, foot), place, layers in reversed(list(self._placed(index))):
            visible = float((layers[..., 1] * clear[place]).sum()) / area
            clear[place] *= 1 - layers[..., 1]
            left, right = max(box.x, 0.0), min(box.x + box.w, SHAPE[1])
            if right - left >= 1:
                inside = Box(left, box.y, right - left, box.h)
                share = min(max(round(visible, 3), 0.0), 1.0)
                found.append(TrueVehicle(vehicle.id, vehicle.label, inside, share, foot))
        return sorted(found)

    def _placed(
        self, index: int
    ) -> Iterator[
        tuple[Vehicle, tuple[Box, float, tuple[float, float]], tuple[slice, slice], Floats]
    ]:
        """Yield each vehicle, far ones first, with its box, area and foot, place and layers."""
        vehicles = self._vehicles(index) if callable(self._vehicles) else self._vehicles
        for vehicle in sorted(vehicles, key=lambda vehicle: (vehicle.road, vehicle.speed)):
            road = ROADS[vehicle.road]
            column = vehicle.start + vehicle.speed * index
            if not -_MARGIN < column < SHAPE[1] + _MARGIN:
                continue
            heading = round(road.heading(column)) + (180 if vehicle.speed < 0 else 0)
            sprite = draw_vehicle(vehicle.label, heading, ELEVATION, road.scale)
            row = float(road.row(column)) + math.copysign(0.72 * road.scale, vehicle.speed)
            x, y = column - sprite.foot[0], row - sprite.foot[1]
            rows, columns = sprite.layers.shape[:2]
            left, top = max(math.floor(x), 0), math.floor(y)
            right = min(math.floor(x) + columns, SHAPE[1])
            if right > left:
                shift = np.array([[1, 0, x - left], [0, 1, y - top]])
                layers = cv2.warpAffine(sprite.layers, shift, (right - left, rows))
                box = sprite.box._replace(x=sprite.box.x + x, y=sprite.box.y + y)
                place = (slice(top, top + rows), slice(left, right))
                area = float(sprite.layers[..., 1].sum())
                yield vehicle, (box, area, (column, row)), place, np.asarray(layers, np.float32)


def demo_scene(seed: int = 0) -> Scene:
    """Return 12 s in which one vehicle of each class drives in, and trees hide the car a while."""
    vehicles = [
        Vehicle(1, "car", 2, -55.0, 2.0),
        Vehicle(2, "truck", 1, 720.0, -1.7),
        Vehicle(3, "bus", 0, -100.0, 1.6),
        Vehicle(4, "van", 3, 790.0, -1.9),
    ]
    return Scene(vehicles, 360, seed, grove=(2, 270.0, 400.0))


def crossing_scene(seed: int = 0) -> Scene:
    """Return 10 s in which three pairs of vehicles meet, the nearer hiding much of the other."""
    random = np.random.default_rng((seed, 1))
    vehicles = []
    for road in (1, 2, 3):
        near, far = random.permutation(LABELS)[:2]
        starts, speeds = random.uniform(80, 130, 2), random.uniform(2.0, 2.8, 2)
        vehicles.append(Vehicle(2 * road - 1, str(near), road, -starts[0], speeds[0]))
        vehicles.append(Vehicle(2 * road, str(far), road, SHAPE[1] + starts[1], -speeds[1]))
    return Scene(vehicles, 300, seed)


def traffic_scene(count: int = 8, seed: int = 0, length: int | None = None) -> Scene:
    """Return steady traffic of `count` vehicles: when one has left, a new one drives in.

    They are on the roads from the first frame. Up to 16 keep clear of each other.
    """
    if count < 0:
        raise InputError(f"a scene cannot hold {count} vehicles")
    lap = SHAPE[1] + 2 * _MARGIN

    def vehicles(index: int) -> list[Vehicle]:
        found = []
        for slot in range(count):
            rank, road = divmod(slot, len(ROADS))
            speed = 1.5 + 0.2 * road
            ahead = lap * (rank / len(range(road, count, len(ROADS))) + 0.17 + 0.05 * road)
            laps = int((ahead + speed * index) // lap)
            start = ahead - laps * lap - _MARGIN
            if road % 2:
                start, speed = SHAPE[1] - start, -speed
            label = LABELS[(seed + road + rank + laps + 1) % len(LABELS)]
            found.append(Vehicle(1 + slot + laps * count, label, road, start, speed))
        return found

    return Scene(vehicles, length, seed)


def gallery_crops(seed: int = 0) -> dict[str, list[Counts]]:
    """Return 24 crops of each class, from elevations and distances that no scene shows."""
    random = np.random.default_rng((seed, 2))
    views = list(itertools.product((0, 180), (-17.5, -10.5, -3.5, 3.5, 10.5, 17.5), (19.0, 29.0)))
    return {
        label: [
            _crop(random, draw_vehicle(label, way + turn, elevation, random.uniform(8.0, 10.0)))
            for way, turn, elevation in views
        ]
        for label in LABELS
    }


def _crop(random: np.random.Generator, sprite: Sprite) -> Counts:
    rows, columns = sprite.layers.shape[:2]
    verge = np.arange(rows)[:, None] < random.uniform(0.1, 0.6) * rows
    behind = np.where(verge, 0.6 * clouds(random, (rows, columns), 20, 4), ROAD_WARMTH)
    warmth = sprite.layers[..., 0] + (1 - sprite.layers[..., 1]) * behind
    warmth += random.normal(0, _NOISE_KELVIN, warmth.shape)
    x, y, w, h = map(round, sprite.box)
    return _counts(warmth[y : y + h, x : x + w])


def _counts(warmth: Floats) -> Counts:
    return (warmth * _COUNTS_PER_KELVIN + _AIR_COUNTS).astype(np.uint16)
