"""A small 16-bit scene in which a test puts targets wherever it likes."""

import functools

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.scene.terrain import clouds
from sparse_tracking.scene.vehicles import draw_vehicle

SHAPE = (180, 240)
STEP = 33_000_000
_MARGIN = 200


@functools.cache
def _ground(seed):
    shape = (SHAPE[0] + 2 * _MARGIN, SHAPE[1] + 2 * _MARGIN)
    return 1.2 * clouds(np.random.default_rng(seed), shape, 60, 20, 7)


def _sprite(label):
    return draw_vehicle(label, 8, 24.0, {"car": 9.0, "van": 7.5, "truck": 6.0, "bus": 5.0}[label])


def box_of(label, x, y):
    """Return the box of a vehicle centred on `x, y`."""
    return Box.around(x, y, *_sprite(label).box[2:])


def picture(index, *vehicles, view=(0, 0), ground=0, noise=0.1, warmth=1.0):
    """Return a frame with vehicles `(label, x, y)`; `view` is how far the camera has panned."""
    shift = np.array([[1.0, 0, -_MARGIN - view[0]], [0, 1, -_MARGIN - view[1]]])
    scene = cv2.warpAffine(_ground(ground), shift, SHAPE[::-1])
    for label, x, y in vehicles:
        sprite, box = _sprite(label), box_of(label, x, y)
        shift = np.array([[1, 0, box.x - sprite.box.x], [0, 1, box.y - sprite.box.y]])
        layers = cv2.warpAffine(sprite.layers, shift, SHAPE[::-1])
        scene += warmth * (layers[..., 0] - layers[..., 1] * scene)
    scene += noise * np.random.default_rng(index).standard_normal(SHAPE, np.float32)
    return (28_000 + 100 * scene).astype(np.uint16)


def fit(box, vehicle):
    """Return the overlap of `box` with a vehicle's."""
    return float(overlap(box, box_of(*vehicle)))


def car(index, speed=1.0):
    return ("car", 75 + speed * index, 75)


def as_bytes(frame):
    return np.clip((frame.astype(float) - 27_600) * 0.16, 0, 255).astype(np.uint8)


def blend(share, first, second):
    return cv2.addWeighted(first, 1 - share, second, share, 0)
