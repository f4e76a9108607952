"""Association by IoU: predictions and detections of one frame in, matches out, with no state."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, intersection, overlap, pair_overlap
from sparse_tracking.tracking.multi.settings import ManagerSettings

Table = NDArray[np.float64]

# A box within so many pixels of the picture's edge is cut off by it. Tuned on traffic.
BORDER = 2.0
_WIDEST_BUFFER = 0.8  # The most by which buffered IoU widens a box, in sizes. Tuned on traffic.
_SIZE_RATIO = 1.8  # Buffered IoU matches no boxes that differ more in size. Tuned on traffic.
_WITHIN = 0.5  # Boxes with this share of the smaller in the larger are one target. Tuned on blobs.
_TOUCHING = 0.25  # With this share of its box in a blob, a track is part of it. Tuned on blobs.
_IN_LINE = 0.6  # The share of their rows that pieces of one vehicle have in common. Tuned on blobs.
_NESTED = 0.6  # With this share in a better one, a box is nested. Tuned on traffic.
_NESTED_WEIGHT = 0.6  # Multiplies a nested box's score, as it is often a part. Tuned on traffic.
_SMALL = 32.0  # Pixels under which COCO calls an object small. From Lin et al.


class Prediction(NamedTuple):
    """A track in the detections' frame.

    Attributes:
        box: Where it was, cut to the picture.
        sigma: The deviation of its centre, in pixels.
        seen: Whether it was in sight.
    """

    box: Box
    sigma: float
    seen: bool


class Matches(NamedTuple):
    """The result of association, by the indices of tracks and detections.

    Attributes:
        pairs: Each track's own detection.
        merged: The tracks that lie in a blob together with another.
        unmatched: The detections that belong to no track, whole or in part.
        split: The tracks whose box has turned out to hold several targets.
    """

    pairs: dict[int, int]
    merged: set[int]
    unmatched: list[int]
    split: set[int]


def discounted(found: Sequence[Detection]) -> list[Detection]:
    """Lower the scores of small boxes, and of those nested with a better one earlier in `found`."""
    if not found:
        return []
    boxes = table(detection.box for detection in found)
    nested = np.triu(nesting(boxes, boxes) > _NESTED, 1).any(axis=0)
    doubt = 1 - np.minimum([detection.score for detection in found], 1.0)
    clarity = np.minimum(np.sqrt(_areas(boxes)) / _SMALL, 1.0) ** doubt
    weights = np.where(nested, _NESTED_WEIGHT, 1.0) * clarity
    return [d._replace(score=d.score * w) for d, w in zip(found, weights.tolist(), strict=True)]


def match_objects(
    predictions: Sequence[Prediction],
    found: Sequence[Detection],
    settings: ManagerSettings,
    confident: float,
    least: float = 1.0,
) -> Matches:
    """Match boxes of whole targets: the `confident` ones first, then the weak.

    That is the order of Zhang et al., "ByteTrack: Multi-Object Tracking by Associating Every
    Detection Box". Those left over that are confident, or score `least`, may start tracks.
    """
    own, boxes = table(p.box for p in predictions), table(d.box for d in found)
    scores = np.array([d.score for d in found])
    iou, strong = overlap(own[:, None], boxes[None]), scores >= confident
    pairs: dict[int, int] = {}
    _extend(pairs, iou * strong, settings.match_iou)
    if len(pairs) < min(iou.shape):
        _extend(pairs, iou, settings.weak_match_iou)
        _extend(pairs, _buffered_iou(predictions, boxes) * strong, settings.match_iou)
    matched = boxes[list(pairs.values())]
    repeats = (overlap(matched[:, None], boxes[None]) > settings.duplicate_iou).any(axis=0)
    return Matches(
        pairs, set(), np.flatnonzero((strong | (scores >= least)) & ~repeats).tolist(), set()
    )


def match_blobs(
    predictions: Sequence[Prediction], found: Sequence[Detection], settings: ManagerSettings
) -> Matches:
    """Match blobs of motion, which may be a piece of one target, or several that touch."""
    if not predictions or not found:
        return Matches({}, set(), list(range(len(found))), set())
    own, boxes = table(p.box for p in predictions), table(d.box for d in found)
    seen = np.array([p.seen for p in predictions], bool)[:, None]
    nested = nesting(own, boxes) > _WITHIN
    pairs: dict[int, int] = {}
    _extend(pairs, overlap(own[:, None], boxes[None]) * nested * seen, 0.0)
    # Blobs outside every track in sight are offered to the other tracks, by buffered IoU.
    held = (nested & seen).any(axis=0)
    if len(pairs) < len(predictions) and not held.all():
        _extend(pairs, _buffered_iou(predictions, boxes) * ~held, settings.match_iou)
    # Tracks that share a blob are merged.
    inside = seen & (intersection(own[:, None], boxes[None]) > _TOUCHING * _areas(own)[:, None])
    merged = np.flatnonzero(inside[:, inside.sum(axis=0) > 1].any(axis=1)).tolist()
    # A track has split if its blob is much smaller than its box, and the box holds a second blob
    # that is not level with the first.
    split = set()
    for row, column in pairs.items():
        if found[column].box.size ** 2 >= _WITHIN * predictions[row].box.size ** 2:
            continue
        strangers = nested[row] & seen[row] & ~_in_line(boxes[column], boxes)
        strangers[list(pairs.values())] = False
        if strangers.any():
            split.add(row)
            held[strangers] = False
    held[list(pairs.values())] = True
    return Matches(pairs, set(merged), np.flatnonzero(~held).tolist(), split)


def duplicates(boxes: Sequence[Box], least_iou: float) -> list[tuple[int, int]]:
    """Return the pairs of boxes that hold one target, each with the earlier first."""
    # Only boxes that overlap in x are compared, which are few.
    order, pairs = sorted(range(len(boxes)), key=lambda n: boxes[n].x), []
    for place, first in enumerate(order, 1):
        box = boxes[first]
        for second in order[place:]:
            if boxes[second].x >= box.x + box.w:
                break
            if pair_overlap(box, boxes[second]) > least_iou:
                pairs.append((min(first, second), max(first, second)))
    return pairs


def is_taken(box: Box, taken: Sequence[Box]) -> bool:
    """Say whether `box` is the target in one of the `taken` boxes, or a part of it."""
    others = table(taken)
    within = intersection(box, others) > (1 - _TOUCHING) * box.w * box.h
    return bool((within | (overlap(box, others) > _WITHIN)).any())


def at_border(box: Box, shape: tuple[int, ...]) -> bool:
    """Say whether `box` reaches the edge of an image of `shape`."""
    return min(box.x, box.y, shape[1] - box.x - box.w, shape[0] - box.y - box.h) < BORDER


def table(boxes: Iterable[Box]) -> Table:
    """Return boxes as `(count, 4)`."""
    return np.array(list(boxes), np.float64).reshape(-1, 4)


def nesting(first: Table, second: Table) -> Table:
    """Return, for each pair of two tables, the share of the smaller box that is in the other."""
    areas = np.minimum(_areas(first)[:, None], _areas(second)[None])
    return np.asarray(intersection(first[:, None], second[None]) / np.maximum(areas, 1e-9))


def assign(affinity: Table, least: float) -> dict[int, int]:
    """Return the one-to-one pairs, row to column, of most total affinity, each above `least`."""
    rows, columns = linear_sum_assignment(np.where(affinity > least, affinity, 0), maximize=True)
    return {int(r): int(c) for r, c in zip(rows, columns, strict=True) if affinity[r, c] > least}


def _extend(pairs: dict[int, int], affinity: Table, least: float) -> None:
    """Pair up the rows and columns that are still free."""
    free = affinity.copy()
    free[list(pairs)] = free[:, list(pairs.values())] = 0
    pairs.update(assign(free, least))


def _buffered_iou(predictions: Sequence[Prediction], boxes: Table) -> Table:
    """Return the IoUs with both boxes widened by the track's sigma.

    A fast target's boxes do not overlap (Yang, Odashima, Masui and Jiang, "Hard to Track Objects
    with Irregular Motions and Similar Appearances? Make It Easier by Buffering the Matching
    Space").
    """
    own = table(prediction.box for prediction in predictions)
    sizes = np.sqrt(_areas(own))
    margins = np.minimum([prediction.sigma for prediction in predictions], _WIDEST_BUFFER * sizes)
    widening = margins[:, None, None] * np.array([-1, -1, 2, 2])
    alike = np.abs(np.log(np.sqrt(_areas(boxes))[None] / sizes[:, None])) < np.log(_SIZE_RATIO)
    return np.asarray(overlap(own[:, None] + widening, boxes[None] + widening) * alike)


def _in_line(box: Table, others: Table) -> NDArray[np.bool_]:
    """Say which boxes span much the same rows as `box`, as a vehicle's pieces behind a post do."""
    tops, bottoms = (box[1], others[:, 1]), (box[1] + box[3], others[:, 1] + others[:, 3])
    shared = np.minimum(*bottoms) - np.maximum(*tops)
    return np.asarray(shared > _IN_LINE * (np.maximum(*bottoms) - np.minimum(*tops)))


def _areas(boxes: Table) -> Table:
    return boxes[:, 2] * boxes[:, 3]
