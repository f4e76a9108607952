"""Choosing the frames of a recording that are most worth labelling."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.api.tracks import Track
from sparse_tracking.clock import SECOND
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.layouts import CONFIDENT
from sparse_tracking.detection.network.preprocessing import as_bytes
from sparse_tracking.imaging.boxes import clipped, overlap
from sparse_tracking.imaging.images import Floats, standardise
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.tools.training.classes import UNNAMED
from sparse_tracking.tracking.result import TrackState

_SAME_OBJECT = 0.5  # IoU.
_DOUBTFUL = 0.2  # Weaker detections are mostly clutter.
_SKETCH = (16, 12)
_APART = 10.0  # Seconds after which even a fixed camera shows other traffic.
_SAME_SCENE = 0.5  # The RMS difference of sketches from which scenes count as wholly different.
_CANDIDATES = 40  # The most that are held for each frame that is wanted.


class FrameToLabel(NamedTuple):
    """A frame, our boxes in it, and on how many objects tracker and detector disagree."""

    frame: int
    seconds: float
    boxes: list[Detection]
    disagreement: int
    sketch: Floats


def candidate(
    frame: Frame, tracks: Sequence[Track], detections: Sequence[Detection]
) -> FrameToLabel:
    """Compare a frame's tracks with the network's detections in it.

    They disagree on a track with no confident detection, which the network misses, and on a
    detection with no track, which is false or only flickers.
    """
    shape = frame.image.shape
    followed = [
        Detection(clipped(one.box, shape), one.confidence, 0, one.label or UNNAMED)
        for one in tracks
        if one.state == TrackState.TRACKING
    ]
    found = [one for one in detections if one.score >= _DOUBTFUL and not one.track_id]
    first, second = (np.reshape([one.box for one in ones], (-1, 4)) for ones in (followed, found))
    same = overlap(first[:, None], second[None]) >= _SAME_OBJECT
    confident = np.array([one.score >= CONFIDENT for one in found], bool)
    missed, untracked = ~same[:, confident].any(axis=1), ~same.any(axis=0)
    boxes = followed + [found[number] for number in np.flatnonzero(untracked & confident)]
    small = cv2.resize(as_bytes(frame.image), _SKETCH, interpolation=cv2.INTER_AREA)
    sketch = standardise(np.atleast_3d(small).mean(axis=2, dtype=np.float32)).ravel()
    count = int(missed.sum() + untracked.sum())
    return FrameToLabel(frame.index, frame.stamp / SECOND, boxes, count, sketch)


class Picker:
    """Picks `count` of the candidates that it is offered, in bounded memory."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._candidates: list[FrameToLabel] = []

    def offer(self, one: FrameToLabel) -> None:
        """Take the next frame. When too many are held, those most like a neighbour go."""
        self._candidates.append(one)
        if len(self._candidates) > _CANDIDATES * self._count:
            self._candidates = _thinned(self._candidates)

    def picked(self) -> list[FrameToLabel]:
        """Return the choice, in the order of the frames."""
        return _most_useful(self._candidates, self._count)


def _columns(candidates: list[FrameToLabel]) -> tuple[Floats, Floats, Floats]:
    """Return their sketches, times and weights."""
    # An empty road teaches least, and a crowd must not outweigh variety.
    weights = np.sqrt([1 + bool(one.boxes) + one.disagreement for one in candidates])
    sketches = np.array([one.sketch for one in candidates])
    return sketches, np.array([one.seconds for one in candidates]), weights


def _distance(squared: Floats, seconds: Floats) -> Floats:
    """Return how far frames are apart, by their sketches' squared distance and the time between."""
    scene, time = np.sqrt(squared / np.prod(_SKETCH)) / _SAME_SCENE, np.abs(seconds) / _APART
    return np.asarray(np.tanh(scene) + time / (1 + time))


def _thinned(candidates: list[FrameToLabel]) -> list[FrameToLabel]:
    """Pair neighbouring frames, and drop the lesser frame of the closer half of the pairs."""
    sketches, seconds, weights = _columns(candidates)
    first = np.arange(0, len(candidates) - 1, 2)
    lesser = first + (weights[first + 1] <= weights[first])
    squared = np.square(sketches[first] - sketches[first + 1]).sum(axis=1)
    loss = _distance(squared, seconds[first] - seconds[first + 1]) * weights[lesser]
    dropped = set(lesser[np.argsort(loss)[: len(first) // 2]].tolist())
    return [one for number, one in enumerate(candidates) if number not in dropped]


def _most_useful(candidates: list[FrameToLabel], count: int) -> list[FrameToLabel]:
    """Take in turn the frame farthest from those taken, weighted by its disagreement."""
    if len(candidates) <= count:
        return list(candidates)
    sketches, seconds, weights = _columns(candidates)
    squares = np.square(sketches).sum(axis=1)
    novelty, chosen = np.full(len(candidates), 2.0), []
    for _ in range(count):
        chosen.append(best := int((novelty * weights).argmax()))
        apart = (squares + squares[best] - 2 * sketches @ sketches[best]).clip(0)
        novelty = np.minimum(novelty, _distance(apart, seconds - seconds[best]))
        novelty[best] = -1.0
    return [candidates[number] for number in sorted(chosen)]
