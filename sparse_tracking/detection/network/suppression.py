"""Non-maximum suppression: from a network's candidates to one box for each object.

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
from sparse_tracking.io.sources import dropped

WEAKEST = 0.05
"""The lowest score that is reported."""

_SAME_OBJECT = 0.5  # Above this IoU, a weaker box is dropped and only votes on the class.
_SAME_BOX = 0.7  # Above this, it is also averaged into the box.
_MOST_CANDIDATES = 1000  # A group; it bounds the time that a broken network can cost.
_MOST_DETECTIONS = 200
_BLOCK = 32  # Candidates whose IoUs are worked out in one call.


class Suppression:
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
        dropped.count(
            len(found) - _MOST_DETECTIONS,
            f"the weakest detections beyond {_MOST_DETECTIONS} a pass (see net.labels, net.tiles)",
        )
        dropped.count(self._nameless(candidates), "confident boxes of a class not in net.names")
        return sorted(found, key=lambda one: -one.score)[:_MOST_DETECTIONS]

    def plausible(self, candidates: Candidates) -> Candidates:
        """Return those whose objectness lets them be reported at all. Few cells' does."""
        if candidates.presence is None:
            return candidates
        return candidates.taken(self._rescaled(candidates.presence) >= WEAKEST)

    def best(self, candidates: Candidates) -> dict[str, float]:
        """Return each named class's highest score, on the common scale."""
        _, scores, presence, classes = candidates
        highest = np.zeros(len(self._names))
        if classes is None:
            named = scores[:, : len(highest)] * (1.0 if presence is None else presence[:, None])
            highest = np.fmax.reduce(named, axis=0, initial=0.0)
        else:
            known = (classes >= 0) & (classes < len(highest))
            np.fmax.at(highest, classes[known], scores[known])
        pairs = zip(self._names, self._rescaled(highest).tolist(), strict=True)
        return {name: score for name, score in pairs if naming.is_used(name)}

    def _nameless(self, candidates: Candidates) -> int:
        """Count the confident rows of a class that has no name."""
        if candidates.classes is None:  # Columns after the named ones may be masks.
            return 0
        beyond = candidates.classes >= len(self._names)
        return int(np.sum(beyond & (candidates.scores >= self._threshold)))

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
        (rows,) = np.nonzero(self._rescaled(totals) >= WEAKEST)
        boxes = np.hstack([corners[rows, :2], corners[rows, 2:] - corners[rows, :2]])
        (left,) = np.nonzero((boxes[:, 2:] > 0).all(axis=1))
        shares, totals = shares[rows], totals[rows]
        dropped.count(
            int(np.sum(totals[left] >= self._threshold)) - _MOST_CANDIDATES,
            f"confident boxes beyond {_MOST_CANDIDATES} before suppression (see net.threshold)",
        )
        left = left[np.argsort(-totals[left], kind="stable")][:_MOST_CANDIDATES]
        if not len(left):
            return []
        boxes, shares, totals = boxes[left], shares[left], totals[left]
        best, overlaps = _greedy(boxes)
        same, close = overlaps > _SAME_OBJECT, (overlaps > _SAME_BOX) * totals
        # Where a row has one class, an object's other classes are in rows of their own.
        sums = totals[best] if classes is None else [shares[row].max(axis=0).sum() for row in same]
        votes = ((same * totals) @ shares).argmax(axis=1).tolist()
        means = (close @ boxes / close.sum(axis=1, keepdims=True)).tolist()
        rescaled = self._rescaled(np.asarray(sums)).tolist()
        return [
            Detection(Box(*box), score, 0, self._names[group[vote]])
            for box, score, vote in zip(means, rescaled, votes, strict=True)
            if group[vote] in self._wanted
        ]


def _greedy(boxes: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Return the rows that are kept of `boxes`, which come best first, and the IoUs of each.

    A box that an earlier one has suppressed has an IoU of 0 with the later ones.
    """
    kept, rows, free = [], [], np.ones(len(boxes), bool)
    for first in range(0, len(boxes), _BLOCK):
        block = first + np.flatnonzero(free[first : first + _BLOCK])
        for best, overlaps in zip(block, overlap(boxes[block, None], boxes[None]), strict=True):
            if free[best]:
                overlaps[best] = 1.0
                kept.append(int(best))
                rows.append(overlaps * free)
                free &= overlaps <= _SAME_OBJECT
    return kept, np.array(rows)
