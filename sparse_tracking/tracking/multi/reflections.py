"""Telling a vehicle's mirror image on a wet road from a second vehicle beside it."""

from collections.abc import Iterable

import cv2

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image, grey_patch

_IN_LINE = 0.7  # The share of their columns that the two boxes have in common. Chosen.
_JOINT = (-0.6, 0.25)  # From the vehicle's lower edge to the image's top, in its heights. Chosen.
_SIDE, _SLACK = 24, 6  # The patch's samples a side, and those it may be shifted by. Chosen.
_MIRRORED = 0.45  # The least correlation with the vehicle upside down. Chosen.
_MARGIN = 0.1  # By which that exceeds the correlation with it upright. Chosen.


def is_mirrored(image: Image, box: Box, vehicles: Iterable[Box]) -> bool:
    """Say whether `box` holds a copy, upside down, of a vehicle that stands right above it."""
    return any(_stands_on(other, box) and _mirrors(image, other) for other in vehicles)


def _stands_on(vehicle: Box, box: Box) -> bool:
    lefts, rights = (vehicle.x, box.x), (vehicle.x + vehicle.w, box.x + box.w)
    in_line = min(rights) - max(lefts) > _IN_LINE * (max(rights) - min(lefts))
    return in_line and _JOINT[0] < (box.y - vehicle.y - vehicle.h) / vehicle.h < _JOINT[1]


def _mirrors(image: Image, vehicle: Box) -> bool:
    (x, y), rows = vehicle.centre, _SIDE + 2 * _SLACK
    below = Box.around(x, y + vehicle.h, vehicle.w, vehicle.h * rows / _SIDE)
    patch, window = (
        grey_patch(image, vehicle, (_SIDE, _SIDE)),
        grey_patch(image, below, (rows, _SIDE)),
    )
    flipped, upright = (
        cv2.matchTemplate(window, one, cv2.TM_CCOEFF_NORMED).max()
        for one in (patch[::-1].copy(), patch)
    )
    return bool(flipped > max(_MIRRORED, upright + _MARGIN))
