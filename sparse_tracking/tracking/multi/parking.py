"""Remembering a vehicle that stands: its place, and how it looks there."""

import math

import cv2

from sparse_tracking.imaging.boxes import Box, intersection, pair_overlap, share_inside
from sparse_tracking.imaging.images import Floats, grey_patch
from sparse_tracking.tracking.camera.ego_motion import Warp
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame
from sparse_tracking.tracking.single.colour import ColourDescriptor, describe_colour

_STILL_IOU = 0.75  # A box that keeps this IoU with an earlier one has not moved. Tuned on traffic.
_STILL_SECONDS = 0.7  # A vehicle stands once it has kept it so long. Tuned on traffic.
_PART = 0.8  # A box with this share in the place is the vehicle, partly hidden. Tuned on traffic.
_REFRESH_SECONDS = 5.0  # Between new pictures of it, as the light changes. Chosen.
_SIDE, _SLACK = 24, 3  # The picture's samples a side, and those it may be shifted by. Chosen.
_SAME = 0.8  # The least correlation with its picture. Tuned on traffic.
_SAME_COLOUR = 0.9  # The least similarity of its colours. Tuned on traffic.


class Parking:
    """Watches one track for standing still.

    Attributes:
        place: Where it stands or stood; None if it has not, or has driven on.
    """

    def __init__(self) -> None:
        self.place: Box | None = None
        self._anchor: Box | None = None
        self._since = self._pictured = -math.inf
        self._patch: Floats | None = None
        self._colour = ColourDescriptor()

    def warp(self, warp: Warp) -> None:
        """Follow the camera's motion. With parallax, the time of standing starts again."""
        self.place = self.place and warp.box(self.place)
        self._anchor = warp.box(self._anchor) if self._anchor and warp.rigid else None

    def observe(self, frame: BufferedFrame, box: Box) -> None:
        """Take the box in which the vehicle has been seen in the newest frame."""
        if self._anchor is None or pair_overlap(self._anchor, box) < _STILL_IOU:
            self._anchor, self._since = box, frame.time
        place = self.place
        if place and pair_overlap(place, box) < _STILL_IOU:
            if intersection(place, box) > _PART * box.w * box.h:
                return
            if pair_overlap(place, box) < 1 - _STILL_IOU:
                self.place = place = None
        standing = frame.time - self._since >= _STILL_SECONDS
        moved = place is None or pair_overlap(place, box) < _STILL_IOU
        if standing and (moved or frame.time - self._pictured >= _REFRESH_SECONDS):
            self._pictured = frame.time
            if moved or self.is_there(frame):
                self.place, self._patch = box, grey_patch(frame.image, box, (_SIDE, _SIDE))
                self._colour = describe_colour(frame.image, box)

    def is_there(self, frame: BufferedFrame) -> bool:
        """Say whether the place looks as it did with the vehicle in it."""
        place, side = self.place, _SIDE + 2 * _SLACK
        if not place or self._patch is None or not share_inside(place, frame.image.shape):
            return False
        around = Box.around(*place.centre, place.w * side / _SIDE, place.h * side / _SIDE)
        window = grey_patch(frame.image, around, (side, side))
        scores = cv2.matchTemplate(window, self._patch, cv2.TM_CCOEFF_NORMED)
        alike = self._patch.any() and window.any() and scores.max() >= _SAME
        colour = describe_colour(frame.image, place)
        return bool(alike and self._colour.similarity(colour) >= _SAME_COLOUR)
