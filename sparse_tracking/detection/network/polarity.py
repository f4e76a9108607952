"""Whether a network does better on a camera's frames as they are, or inverted.

Networks trained on photographs mostly prefer thermal frames black-hot, but not in every street,
and inverting a grey visible camera ruins them. So both are tried, seldom once one is well ahead.
"""

from collections.abc import Callable

import cv2
import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.preprocessing import Bytes
from sparse_tracking.imaging.images import Floats, standardise

_DECISIVE = 0.6  # A lead of two or three clear wins.
_WAITS = (6, 32)  # Looks between trials with no lead, and with a decisive one.
_MEMORY = 0.8  # The share of the lead that outlasts a trial.
_MEMORY_ELSEWHERE = 0.25  # The same, where the scene has changed.
_SAME_SCENE = 1.2  # The most variance between sketches of one scene; unrelated ones have 2.
_LEAST_SCORE = 0.2  # Weaker detections are mostly clutter, which says nothing of the polarity.
_HEAD_START = 1.1  # For inverted: visible light wins by far more, so a close race is thermal.
_SKETCH = (32, 24)


class Polarity:
    """Keeps to the polarity in which a network has lately been surer."""

    def __init__(self) -> None:
        self._lead = 0.0  # Of inverted over normal.
        self._wait = 0
        self._scene: Floats | None = None

    @property
    def inverted(self) -> bool:
        """Whether the network has lately been surer of inverted frames."""
        return self._lead > 0

    def look(self, picture: Bytes, find: Callable[[bool], list[Detection]]) -> list[Detection]:
        """Return what `find(inverted)` gives for the polarity that suits `picture`."""
        self._wait -= 1
        if self._wait > 0 and abs(self._lead) >= _DECISIVE:
            return find(self.inverted)
        sketch = _sketch(picture)
        elsewhere = self._scene is not None and np.var(sketch - self._scene) > _SAME_SCENE
        if self._wait > 0 and not elsewhere:
            return find(self.inverted)
        normal, inverted = find(False), find(True)
        against, favour = _sureness(normal), _HEAD_START * _sureness(inverted)
        self._lead *= _MEMORY_ELSEWHERE if elsewhere else _MEMORY
        self._lead += (favour - against) / (favour + against + 1)
        self._wait = round(np.interp(abs(self._lead), (0, _DECISIVE), _WAITS))
        self._scene = sketch
        return inverted if self.inverted else normal


def _sureness(detections: list[Detection]) -> float:
    return sum(one.score**2 for one in detections if one.score > _LEAST_SCORE)


def _sketch(picture: Bytes) -> Floats:
    """Return a picture's coarse detail, without the sky and ground that every street has."""
    # Averaging over whole numbers of samples is many times as fast as over all the pixels.
    samples = cv2.resize(picture, (4 * _SKETCH[0], 4 * _SKETCH[1]))
    small = cv2.resize(samples, _SKETCH, interpolation=cv2.INTER_AREA).astype(np.float32)
    small = small if small.ndim == 2 else small.mean(axis=2)
    return standardise(small - small.mean(axis=1, keepdims=True))
