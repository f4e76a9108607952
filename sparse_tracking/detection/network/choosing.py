"""From a network's candidates to one box for each object.

A network that cannot decide whether a pickup is a car or a truck splits its score between them.
So the road vehicles are one group, whose scores add up and whose boxes suppress each other. Every
other class is a group of its own: a rider does not hide the motorcycle.
"""

from collections.abc import Sequence

import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import names as naming
from sparse_tracking.detection.network.layouts import CONFIDENT, Candidates
from sparse_tracking.imaging.boxes import Box, overlap

WEAKEST = 0.1
"""The lowest score that is reported."""

_SAME_OBJECT = 0.5  # The overlap above which the weaker of two boxes is dropped.
_MOST_CANDIDATES = 1000  # A group; it bounds the time that a broken network can cost.
_MOST_DETECTIONS = 200


class Chooser:
    """Scores candidates on the common scale, suppresses the repeated, and names the rest."""

    def __init__(self, names: Sequence[str], labels: str, threshold: float) -> None:
        self._names = names
        self._wanted = naming.wanted(names, labels)
        vehicles = [number for number, name in enumerate(names) if naming.is_vehicle(name)]
        self._groups = [[number] for number in sorted(self._wanted.difference(vehicles))]
        if self._wanted.intersection(vehicles):
            self._groups.append(vehicles)
        self._threshold = threshold

    def choose(self, candidates: Candidates) -> list[Detection]:
        """Return detections in the pixels of the candidates, the surest first."""
        found = [one for group in self._groups for one in self._of_group(candidates, group)]
        return sorted(found, key=lambda one: -one.score)[:_MOST_DETECTIONS]

    def _rescaled(self, scores: np.ndarray) -> np.ndarray:
        """Multiply the odds, so that the network's threshold becomes the common one."""
        gain = CONFIDENT / (1 - CONFIDENT) * (1 - self._threshold) / self._threshold
        scores = np.clip(scores, 0.0, 1.0)
        return np.asarray(gain * scores / (gain * scores + 1 - scores))

    def _of_group(self, candidates: Candidates, group: list[int]) -> list[Detection]:
        corners, scores, presence, classes = candidates
        if classes is None:
            shares = scores[:, group]
        else:
            shares = np.where(classes[:, None] == np.array([group]), scores[:, None], 0.0)
        totals = np.minimum(shares.sum(axis=1), 1.0) * (1.0 if presence is None else presence)
        boxes = np.hstack([corners[:, :2], corners[:, 2:] - corners[:, :2]]).astype(np.float64)
        # Rows of one class each are added up below, so a weak one may yet count.
        least = WEAKEST if classes is None else WEAKEST / len(group)
        (left,) = np.nonzero(self._rescaled(totals) >= least)
        left = left[np.isfinite(boxes[left]).all(axis=1) & (boxes[left, 2:] > 0).all(axis=1)]
        left = left[np.argsort(-totals[left], kind="stable")][:_MOST_CANDIDATES]
        found = []
        while len(left):
            same = overlap(boxes[left[0]], boxes[left]) > _SAME_OBJECT
            same[0] = True
            best, cluster, left = left[0], left[same], left[~same]
            votes = shares[best] if classes is None else shares[cluster].max(axis=0)
            score = float(self._rescaled(totals[best] if classes is None else votes.sum()))
            number = group[int(votes.argmax())]
            if number in self._wanted and score >= WEAKEST:
                found.append(Detection(Box(*boxes[best].tolist()), score, 0, self._names[number]))
        return found
