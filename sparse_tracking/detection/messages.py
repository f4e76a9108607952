"""What passes between the detector and the track manager, in a process or over topics."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image

DOUBTFUL = 0.7
"""An unverified track is less confident than this, so that the search goes on. Tuned on SOT."""


class Detection(NamedTuple):
    """Something that may be a target.

    Attributes:
        box: `x, y, w, h` in pixels.
        score: 0..1, how sure the detector is.
        track_id: The lost track that this looks like, or 0. Such a detection may resume that
            track and never starts another.
        label: The class that an outside detector gave it, if any.
    """

    box: Box
    score: float
    track_id: int = 0
    label: str = ""


class TileDetections(list[Detection]):
    """What a detector found in one `region` of a frame. It says nothing of the rest."""

    def __init__(self, detections: Iterable[Detection], region: Box) -> None:
        super().__init__(detections)
        self.region = region


class TrackHint(NamedTuple):
    """All that the detector knows of a track.

    Attributes:
        id: The track's id.
        state: "tracking", "coasting" or "lost".
        box: Where the target is, is predicted to be, or was last.
        appearance: A grey picture of the box when the target was last clearly seen.
        confidence: 0..1, how sure the tracker is that the box is on the target.
    """

    id: int
    state: str
    box: Box
    appearance: NDArray[np.uint8]
    confidence: float = 1.0


class ObjectDetector(Protocol):
    """Recognises targets in single frames, whether they move or not: a network, or a recording."""

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return all that is in a frame, which is number `index` of its footage, from 0."""
        ...
