"""Which detection belongs to which track, and which have been seen often enough to start one."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box, clipped, intersection, overlap
from sparse_tracking.tracks.result import TrackResult

MOST_READ = 512
"""Detections beyond this many in one message are not looked at."""
MOST_USED = 64
"""Of those, this many with the highest scores are used."""

_SMALLEST_SIDE = 2.0
# An outside detector labels what it finds, and may run far slower than the camera.
_LABELLED_PATIENCE = 30
_LARGEST_STEP = 1.5
_CRUMB_SHARE = 0.1
_CRUMB_PATIENCE = 4


def strongest(detections: Iterable[Detection]) -> list[Detection]:
    """Return a bounded number of the detections, best first."""
    scored = [d for d in itertools.islice(detections, MOST_READ) if 0 <= d.score < np.inf]
    return sorted(scored, key=lambda detection: -detection.score)[:MOST_USED]


def usable(detections: Iterable[Detection], shape: tuple[int, ...]) -> list[Detection]:
    """Return the detections whose boxes can mark a target in an image of `shape`, cut to it."""
    kept = []
    for detection in detections:
        try:
            box = check_box(detection.box, shape)
        except InputError:
            continue
        if min(clipped(box, shape)[2:]) >= _SMALLEST_SIDE:
            kept.append(detection._replace(box=box if detection.track_id else clipped(box, shape)))
    return kept


def at_border(box: Box, shape: tuple[int, ...]) -> bool:
    """Say whether `box` reaches the edge of an image of `shape`."""
    return min(box.x, box.y, shape[1] - box.x - box.w, shape[0] - box.y - box.h) < 2


def table(boxes: Iterable[Box]) -> NDArray[np.float64]:
    """Return boxes as `(count, 4)`."""
    return np.array(list(boxes), np.float64).reshape(-1, 4)


def nesting(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each pair of two tables, the share of the smaller box that is in the other."""
    areas = np.minimum(first[:, 2:].prod(axis=1)[:, None], second[:, 2:].prod(axis=1)[None])
    return np.asarray(intersection(first[:, None], second[None]) / np.maximum(areas, 1e-9))


def assign(affinity: NDArray[np.float64], least: float) -> dict[int, int]:
    """Return the one-to-one pairs, row to column, of most total affinity, each above `least`."""
    rows, columns = linear_sum_assignment(np.where(affinity > least, affinity, 0), maximize=True)
    return {int(r): int(c) for r, c in zip(rows, columns, strict=True) if affinity[r, c] > least}


def twins(results: Sequence[TrackResult]) -> list[int]:
    """Return which results repeat an earlier one, or ride along inside a larger one."""
    if len(results) < 2:
        return []
    boxes = table(result.box for result in results)
    velocities = np.array([result.velocity for result in results])
    same = overlap(boxes[:, None], boxes[None]) > 0.6
    areas = boxes[:, 2] * boxes[:, 3]
    inside = (intersection(boxes[:, None], boxes[None]) > 0.8 * areas) & (areas[:, None] > areas)
    together = np.linalg.norm(velocities[:, None] - velocities, axis=-1) < 0.02 * np.sqrt(areas)
    return np.flatnonzero((np.triu(same, 1) | (inside & together & ~same)).any(axis=0)).tolist()


class Claim(NamedTuple):
    """What one frame's detections mean for one track.

    Attributes:
        detection: The index of the detection assigned to it, or None.
        covered: Whether some detection takes in much of its box, as when two vehicles merge.
        shared: Whether an earlier track is in that same detection.
        alone: Whether no other track is in its assigned detection.
        split: Whether its box also holds a second detection that is not in line with the first,
            as the pieces of a vehicle behind a post would be.
    """

    detection: int | None
    covered: bool
    shared: bool
    alone: bool
    split: bool


class Sorting(NamedTuple):
    """A claim for each track, and the indices of the detections that no seen track is in."""

    claims: list[Claim]
    unexplained: list[int]


def sort_out(tracks: Sequence[Box], states: Sequence[str], detections: Sequence[Box]) -> Sorting:
    """Assign detections to the tracks that are not lost."""
    own, found = table(tracks), table(detections)
    shared = intersection(own[:, None], found[None])
    shared[[state == "lost" for state in states]] = 0
    own_areas, found_areas = own[:, 2:3] * own[:, 3:], found[:, 2] * found[:, 3]
    of_track, of_detection = shared / own_areas, shared / found_areas
    nested = np.maximum(of_track, of_detection)
    pairs = assign(shared / (own_areas + found_areas - shared) * (nested > 0.4), 0.02)
    seen = np.array([state == "tracking" for state in states], bool)
    inside = (of_track > 0.5) & seen[:, None]
    later = inside & (inside.cumsum(axis=0) > 1)
    owners = of_track > 0.25
    claims = []
    for row in range(len(own)):
        column, alone, split = pairs.get(row), False, False
        if column is not None:
            alone = bool(owners[:, column].sum() == owners[row, column])
            others = np.flatnonzero(of_detection[row] > 0.6).tolist()
            split = any(not _in_line(detections[column], detections[other]) for other in others)
        covered, shares = bool((of_track[row] > 0.3).any()), bool(later[row].any())
        claims.append(Claim(column, covered, shares, alone, split))
    return Sorting(claims, np.flatnonzero(~(nested[seen] > 0.5).any(axis=0)).tolist())


def _in_line(first: Box, second: Box) -> bool:
    """Say whether two boxes span much the same rows."""
    low, high = sorted((first.y, second.y)), sorted((first.y + first.h, second.y + second.h))
    return high[0] - low[1] > 0.6 * (high[1] - low[0])


@dataclasses.dataclass(eq=False)
class Candidate:
    """Detections of one thing that no track explains.

    Attributes:
        detection: The latest.
        number: Its frame.
        hits: How many there have been.
        misses: Messages since the latest.
        refused_by: The unseen tracks that have checked it, with the hits it had then.
        crumb: Whether it broke off a far larger detection, as a vehicle's fading ghost does.
    """

    detection: Detection
    number: int
    hits: int = 1
    misses: int = 0
    refused_by: dict[int, int] = dataclasses.field(default_factory=dict)
    crumb: bool = False

    def is_confirmed(self, frames: int) -> bool:
        """Say whether it has been detected often enough to start a track."""
        return self.hits >= frames * (_CRUMB_PATIENCE if self.crumb else 1)


def _is_crumb(detection: Detection, earlier: Sequence[Detection]) -> bool:
    area = detection.box.size**2
    large = table(other.box for other in earlier if area < _CRUMB_SHARE * other.box.size**2)
    return not detection.label and bool((intersection(detection.box, large) > area / 2).any())


def follow(
    candidates: Sequence[Candidate],
    detections: Sequence[Detection],
    number: int,
    earlier: Sequence[Detection],
) -> list[Candidate]:
    """Continue the candidates with the unexplained detections of frame `number`.

    `earlier` are all the detections of the message before.
    """
    old, new = table(c.detection.box for c in candidates), table(d.box for d in detections)
    affinity = overlap(new[:, None], old[None])
    # A small, fast target does not overlap itself: boxes of a like size nearby count too.
    sizes_old, sizes_new = (np.sqrt(boxes[:, 2] * boxes[:, 3]) for boxes in (old, new))
    offsets = (new[:, :2] + new[:, 2:] / 2)[:, None] - (old[:, :2] + old[:, 2:] / 2)[None]
    near = np.linalg.norm(offsets, axis=-1) < _LARGEST_STEP * sizes_old[None]
    alike = np.abs(np.log(sizes_new[:, None] / sizes_old[None])) < 0.15
    pairs = assign(affinity + 0.31 * (near & alike), 0.3)
    for candidate in candidates:
        candidate.misses += 1
    followed = list(candidates)
    for row, detection in enumerate(detections):
        if row in pairs:
            candidate = candidates[pairs[row]]
            candidate.hits += number != candidate.number
            candidate.detection, candidate.number, candidate.misses = detection, number, 0
        else:
            followed.append(Candidate(detection, number, crumb=_is_crumb(detection, earlier)))
    return [
        candidate
        for candidate in followed
        if candidate.misses <= 1
        or (candidate.detection.label and number - candidate.number <= _LABELLED_PATIENCE)
    ][: 2 * MOST_USED]
