"""Remembering a vehicle that stands: its place, and how it looks there."""

import math
from typing import NamedTuple

import cv2

from sparse_tracking.imaging.boxes import Box, intersection, pair_overlap, share_inside
from sparse_tracking.imaging.images import Floats, grey_patch
from sparse_tracking.tracking.camera.ego_motion import Warp
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame
from sparse_tracking.tracking.single.colour import ColourDescriptor, describe_colour

_STILL_IOU = 0.75  # A box that keeps this IoU with an earlier one has not moved. Tuned on traffic.
_STILL_SECONDS = 0.7  # A vehicle stands once it has kept it so long. Tuned on traffic.
# It has driven on once it is seen elsewhere after so long. Glare drags a box for less. Chosen.
_LEAVING_SECONDS = 1.0
_SAME_SPOT = 0.4  # Places with a higher IoU are one. Chosen.
_PART = 0.8  # A box with this share in the place is the vehicle, partly hidden. Tuned on traffic.
_REFRESH_SECONDS = 5.0  # Between new pictures of it, as the light changes. Chosen.
_SIDE, _SLACK = 24, 3  # The picture's samples a side, and those it may be shifted by. Chosen.
_SAME = 0.8  # The least correlation with its picture. Tuned on traffic.
_SAME_COLOUR = 0.9  # The least similarity of its colours. Tuned on traffic.


class _Picture(NamedTuple):
    place: Box
    patch: Floats
    colour: ColourDescriptor


class Parking:
    """Watches one track for standing still.

    Attributes:
        place: Where it stands or stood; None if it has not, or has driven on.
    """

    def __init__(self) -> None:
        self.place: Box | None = None
        self._anchor: Box | None = None
        self._since = self._pictured = self._near = -math.inf
        self._pictures: list[_Picture] = []

    def warp(self, warp: Warp) -> None:
        """Follow the camera's motion. With parallax, the time of standing starts again."""
        self.place = self.place and warp.box(self.place)
        self._pictures = [one._replace(place=warp.box(one.place)) for one in self._pictures]
        self._anchor = warp.box(self._anchor) if self._anchor and warp.rigid else None

    def observe(self, frame: BufferedFrame, box: Box) -> None:
        """Take the box in which the vehicle has been seen in the newest frame."""
        if self._anchor is None or pair_overlap(self._anchor, box) < _STILL_IOU:
            self._anchor, self._since = box, frame.time
        place = self.place
        if place and pair_overlap(place, box) < _STILL_IOU:
            if intersection(place, box) > _PART * box.w * box.h:
                self._near = frame.time
                return
            if pair_overlap(place, box) >= 1 - _STILL_IOU:
                self._near = frame.time
            elif frame.time - self._near > _LEAVING_SECONDS:
                self.place = place = None
        else:
            self._near = frame.time
        standing = frame.time - self._since >= _STILL_SECONDS
        moved = place is None or pair_overlap(place, box) < _STILL_IOU
        if standing and (moved or frame.time - self._pictured >= _REFRESH_SECONDS):
            self._pictured = frame.time
            if moved or self.is_there(frame):
                # The first picture stays too, as glare or a passer-by may have changed the box.
                first = [p for p in self._pictures[:1] if pair_overlap(p.place, box) > _SAME_SPOT]
                patch = grey_patch(frame.image, box, (_SIDE, _SIDE))
                self._pictures = [*first, _Picture(box, patch, describe_colour(frame.image, box))]
                self.place = box

    def is_there(self, frame: BufferedFrame) -> bool:
        """Say whether the place looks as it did with the vehicle in it."""
        return self.place is not None and any(_shows(frame, one) for one in self._pictures)


def _shows(frame: BufferedFrame, picture: _Picture) -> bool:
    (place, patch, colour), side = picture, _SIDE + 2 * _SLACK
    if not share_inside(place, frame.image.shape):
        return False
    around = Box.around(*place.centre, place.w * side / _SIDE, place.h * side / _SIDE)
    window = grey_patch(frame.image, around, (side, side))
    scores = cv2.matchTemplate(window, patch, cv2.TM_CCOEFF_NORMED)
    alike = patch.any() and window.any() and scores.max() >= _SAME
    return bool(alike and colour.similarity(describe_colour(frame.image, place)) >= _SAME_COLOUR)
