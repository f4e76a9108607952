"""Frames with their tracks drawn on them."""

from typing import TYPE_CHECKING

import cv2
import numpy as np
from numpy.typing import ArrayLike

from sparse_tracking.imaging.images import Image
from sparse_tracking.imaging.levels import to_bytes
from sparse_tracking.io.outputs.captions import Colour, Picture
from sparse_tracking.world.counting.counter import known_speed

if TYPE_CHECKING:
    from sparse_tracking.world.objects.results import Position

STATE_COLOURS: dict[str, Colour] = {
    "tracking": (80, 220, 60),
    "coasting": (0, 190, 255),
    "lost": (70, 70, 255),
}

_FONT = cv2.FONT_HERSHEY_SIMPLEX


def to_picture(image: Image) -> Picture:
    """Return a BGR copy to draw on. Deep images are stretched, and their gaps are black."""
    image = image if image.dtype == np.uint8 else to_bytes(image)
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)) if image.ndim == 2 else image.copy()


def range_and_speed(position: "Position") -> str:
    """Return a caption such as `23 m 48 km/h`; without the speed while that is mostly guessed."""
    known = known_speed(position) is not None
    return f"{position.range:.0f} m" + (f" {3.6 * position.speed:.0f} km/h" if known else "")


def draw_outline(picture: Picture, corners: ArrayLike, colour: Colour, caption: str = "") -> None:
    """Draw a polygon `(n, 2)` in place, under a caption that stays inside the picture."""
    height, width = picture.shape[:2]
    points = np.clip(np.round(np.asarray(corners)), -30000, 30000).astype(np.int32)
    zoom = max(width / 960, 1.0)
    cv2.polylines(picture, [points], True, colour, round(1.5 * zoom), cv2.LINE_AA)
    if caption:
        scale, weight = 0.42 * zoom, round(zoom)
        (across, up), down = cv2.getTextSize(caption, _FONT, scale, weight)
        x = max(min(int(points[:, 0].min()), width - across - 3), 0)
        y = max(min(int(points[:, 1].min()), height), up + down + 2)
        cv2.rectangle(picture, (x, y - up - down - 2), (x + across + 3, y), colour, cv2.FILLED)
        cv2.putText(
            picture, caption, (x + 2, y - down), _FONT, scale, (0, 0, 0), weight, cv2.LINE_AA
        )
