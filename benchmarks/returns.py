"""Made absences: real footage in which the target is hidden or out of view for a while."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box, share_inside

GOES = 25  # The frame in which the target begins to go.
AFTER = 35  # Frames that follow its return.
RAMP = 6  # Frames that it takes to go, and to come back.


def occluder(image, box, depth, going, other):
    """Slide a piece of another sequence over the target and off its far side."""
    x, y, w, h = box
    left = x - 0.2 * w + 1.4 * w * (1 - depth) * (-1 if going else 1)
    patch = cv2.resize(other[0], (max(round(2.8 * w), 2), max(round(2.8 * h), 2)))
    piece = patch[round(0.7 * h) : round(2.1 * h), round(0.7 * w) : round(2.1 * w)]
    shift = np.array([[1, 0, round(left)], [0, 1, round(y - 0.2 * h)]], float)
    image = image.copy()
    cv2.warpAffine(piece, shift, image.shape[1::-1], image, 0, cv2.BORDER_TRANSPARENT)
    hidden = share_inside(Box(x - left, 0, w, h), (h, 1.4 * w))
    return image, box if hidden < 0.5 else np.nan


def pan(image, box, depth, going, other):
    """Swing the view until the target is beyond the nearer side, and back."""
    x, _, w, _ = box
    width = image.shape[1]
    by = depth * (-x - 1.2 * w if x + w / 2 < width / 2 else width - x + 0.2 * w)
    image, moved = _warped(image, box, 1.0, (by, 0))
    return image, moved if share_inside(moved, image.shape) > 0.5 else np.nan


def cut(image, box, depth, going, other):
    """Show another sequence."""
    return cv2.resize(other[1], image.shape[1::-1]), np.nan


class Absence(NamedTuple):
    """One way to go and come back.

    Attributes:
        hide: Takes the target out of one frame.
        frames: How long it is away.
        shift: The share of the picture by which the camera turns meanwhile.
        zoom: The factor by which the camera zooms meanwhile.
        glimpse: Whether nearly half of the target shows for a moment, half-way.
    """

    hide: Callable
    frames: int = 30
    shift: float = 0.0
    zoom: float = 1.0
    glimpse: bool = False


ABSENCES = {
    "occluder": Absence(occluder),
    "pan": Absence(pan),
    "cut": Absence(cut),
    "glimpse": Absence(occluder, 40, glimpse=True),
    "short, elsewhere": Absence(occluder, 16, shift=0.2),
    "smaller, elsewhere": Absence(occluder, 40, shift=0.2, zoom=0.7),
    "pan, larger": Absence(pan, 40, shift=0.1, zoom=1.4),
    "long pan, elsewhere": Absence(pan, 80, shift=0.2),
}
LONGEST = GOES + max(absence.frames for absence in ABSENCES.values()) + AFTER


def with_absence(absence, frames, truth, other):
    """Return the frames and the truth with an absence. A short clip is played to and fro.

    `other` has the frames of another sequence, from which occluders and cuts are taken.
    """
    returns, (height, width) = GOES + absence.frames, frames[0].shape[:2]
    if other[0].ndim != frames[0].ndim:
        code = cv2.COLOR_BGR2GRAY if frames[0].ndim == 2 else cv2.COLOR_GRAY2BGR
        other = [cv2.cvtColor(image, code) for image in other[:returns]]
    order = np.resize(np.r_[: len(frames), len(frames) - 2 : 0 : -1], returns + AFTER)
    # The camera zooms about the place of the return, and moves it towards the picture's middle.
    centre = np.array(Box(*truth[order[returns]]).centre)
    way = absence.shift * np.copysign((width, height), (width / 2, height / 2) - centre)
    images, boxes = [], truth[order]
    for index, shown in enumerate(order):
        image, box = frames[shown], truth[shown]
        done = np.clip((index - GOES - RAMP) / (absence.frames - 2 * RAMP), 0, 1)
        if done and (absence.shift or absence.zoom != 1):
            zoom = absence.zoom**done
            image, box = _warped(image, box, zoom, (1 - zoom) * centre + done * way)
        if (depth := min(index - GOES + 1, returns - index, RAMP) / RAMP) > 0:
            if absence.glimpse and abs(index - GOES - absence.frames / 2) < RAMP / 2:
                depth = 0.52
            going, others = index < GOES + RAMP, (other[0], other[index % len(other)])
            image, box = absence.hide(image, box, depth, going, others)
        images.append(image)
        boxes[index] = box
    return images, boxes


def _warped(image, box, zoom, shift):
    warp = np.array([[zoom, 0, shift[0]], [0, zoom, shift[1]]], float)
    image = cv2.warpAffine(image, warp, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)
    return image, Box(*warp @ (box[0], box[1], 1), zoom * box[2], zoom * box[3])
