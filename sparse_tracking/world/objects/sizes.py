"""How large each class of road user is."""

import functools

import numpy as np

from sparse_tracking.class_names import class_key, usual_name
from sparse_tracking.world.geometry.camera import Array

# Length, width and height in metres, then their standard deviations: round figures for the
# vehicles on European roads. Detectors call vans and pickups trucks too, hence that spread.
_SIZES = {
    "car": ((4.2, 1.75, 1.52), (0.45, 0.12, 0.13)),
    "van": ((5.1, 1.95, 2.1), (0.7, 0.15, 0.35)),
    "truck": ((6.0, 2.1, 2.4), (2.2, 0.3, 0.7)),
    "bus": ((11.0, 2.5, 3.1), (2.5, 0.15, 0.4)),
    # With their riders, whom a detector's box may or may not hold.
    "motorcycle": ((2.0, 0.75, 1.3), (0.25, 0.15, 0.25)),
    "bicycle": ((1.75, 0.6, 1.25), (0.15, 0.12, 0.3)),
    "person": ((0.5, 0.55, 1.7), (0.2, 0.12, 0.12)),
    "": ((4.2, 1.75, 1.7), (2.2, 0.6, 0.8)),
}
_SIZED_LIKE = {"pickup": "van", "coach": "bus", "suv": "car", "sedan": "car", "taxi": "car"}


@functools.lru_cache(maxsize=256)
def size_prior(label: str) -> Array:
    """Return `(2, 3)`: a class's mean size and its deviation. Of others little is assumed."""
    names = (_SIZED_LIKE.get(word) or usual_name(word) for word in class_key(label).split())
    return np.array(_SIZES[next((name for name in names if name in _SIZES), "")])
