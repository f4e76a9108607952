"""Scores of many targets: HOTA, CLEAR's MOTA and id switches, and IDF1.

The definitions are those of Luiten et al., "HOTA: A Higher Order Metric for Evaluating Multi-Object
Tracking"; Bernardin and Stiefelhagen, "Evaluating Multiple Object Tracking Performance"; and
Ristani et al., "Performance Measures and a Data Set for Multi-Target, Multi-Camera Tracking".
"""

import collections
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

MATCH = 0.5
"""The overlap from which a box is on a target."""

_HOTA_THRESHOLDS = np.arange(1, 20) / 20
_SLACK = 1e-12
"""So that rounding does not put an overlap that equals a threshold under it."""
_LOYALTY = 1000.0
"""Outweighs any sum of overlaps: CLEAR keeps the last frame's pairs while they still match."""

Pairs = list[tuple[int, int]]


class Meeting(NamedTuple):
    """One frame: the ids of the true targets and of the tracks, and `(true, found)` overlaps."""

    true: Sequence[Hashable]
    found: Sequence[Hashable]
    overlaps: NDArray[np.float64]


class CrowdScores(NamedTuple):
    """How well many targets were tracked. A truth without ids gives `detection` alone.

    Attributes:
        hota: The geometric mean of the next two, averaged over overlaps of 0.05 to 0.95.
        detection: DetA: matches, over matches, misses and false boxes.
        association: AssA: how much of a match's target and track belong together.
        mota: 1 less the misses, false boxes and switches for each true box.
        idf1: The F1 of the boxes, when each target may have one track only.
        switches: How often a target was matched to another track than the last time.
    """

    hota: float | None
    detection: float
    association: float | None
    mota: float | None
    idf1: float | None
    switches: int | None


def score(frames: Sequence[Meeting], identified: bool = True) -> tuple[CrowdScores, list[Pairs]]:
    """Return the scores, and each frame's matches as places in its `true` and `found`."""
    if not identified:
        matched = [f.overlaps[linear_sum_assignment(f.overlaps, maximize=True)] for f in frames]
        hits = _reaches(np.concatenate(matched)[:, None], _HOTA_THRESHOLDS).sum(axis=0)
        detection = float(np.mean(hits / np.maximum(_boxes(frames) - hits, 1)))
        scores = CrowdScores(None, detection, None, None, None, None)
        return scores, [best_pairs(frame.overlaps) for frame in frames]
    pairs, switches = _clear(frames)
    true = sum(len(frame.true) for frame in frames)
    errors = _boxes(frames) - 2 * sum(map(len, pairs)) + switches
    return CrowdScores(*_hota(frames), 1 - errors / max(true, 1), _idf1(frames), switches), pairs


def best_pairs(overlaps: NDArray[np.float64], bonus: NDArray[np.float64] | float = 0.0) -> Pairs:
    """Pair rows and columns that overlap by `MATCH`, for the greatest sum of overlap and bonus."""
    worth = np.where(_reaches(overlaps, MATCH), overlaps + bonus, 0.0)
    rows, columns = linear_sum_assignment(worth, maximize=True)
    return [(int(r), int(c)) for r, c in zip(rows, columns, strict=True) if worth[r, c] > 0]


def _reaches(overlaps: NDArray[np.float64], bar: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    return overlaps >= bar - _SLACK


def _boxes(frames: Sequence[Meeting]) -> int:
    return sum(len(frame.true) + len(frame.found) for frame in frames)


def _hota(frames: Sequence[Meeting]) -> tuple[float, float, float]:
    true = collections.Counter(name for frame in frames for name in frame.true)
    found = collections.Counter(name for frame in frames for name in frame.found)
    # How well each target and track agree over the whole clip decides the matches in a frame.
    shared: dict[tuple[Hashable, Hashable], float] = collections.defaultdict(float)
    for targets, tracks, overlaps in frames:
        across, down = overlaps.sum(axis=1), overlaps.sum(axis=0)
        for r, c in np.argwhere(overlaps > 0).tolist():
            shared[targets[r], tracks[c]] += overlaps[r, c] / (across[r] + down[c] - overlaps[r, c])
    hits = {pair: np.zeros(len(_HOTA_THRESHOLDS)) for pair in shared}
    for targets, tracks, overlaps in frames:
        worth = np.zeros_like(overlaps)
        for r, c in np.argwhere(overlaps > 0).tolist():
            both = shared[targets[r], tracks[c]]
            worth[r, c] = overlaps[r, c] * both / (true[targets[r]] + found[tracks[c]] - both)
        for r, c in zip(*linear_sum_assignment(worth, maximize=True), strict=True):
            if overlaps[r, c] > 0:
                hits[targets[r], tracks[c]] += _reaches(overlaps[r, c], _HOTA_THRESHOLDS)
    counts = np.array(list(hits.values())).reshape(-1, len(_HOTA_THRESHOLDS))
    lengths = np.array([true[target] + found[track] for target, track in hits]).reshape(-1, 1)
    matches = counts.sum(axis=0)
    detection = matches / np.maximum(_boxes(frames) - matches, 1)
    association = (counts**2 / (lengths - counts)).sum(axis=0) / np.maximum(matches, 1)
    hota = np.sqrt(detection * association)
    return float(hota.mean()), float(detection.mean()), float(association.mean())


def _clear(frames: Sequence[Meeting]) -> tuple[list[Pairs], int]:
    matches, switches = [], 0
    latest: dict[Hashable, Hashable] = {}
    before: dict[Hashable, Hashable] = {}
    for targets, tracks, overlaps in frames:
        kept = [[before.get(target) == track for track in tracks] for target in targets]
        matches.append(best_pairs(overlaps, _LOYALTY * np.reshape(kept, overlaps.shape)))
        if overlaps.size:  # As in TrackEval, a frame with no targets or no tracks parts no pair.
            before = {targets[r]: tracks[c] for r, c in matches[-1]}
            switches += sum(latest.get(target, track) != track for target, track in before.items())
            latest.update(before)
    return matches, switches


def _idf1(frames: Sequence[Meeting]) -> float:
    together = collections.Counter(
        (frame.true[r], frame.found[c])
        for frame in frames
        for r, c in np.argwhere(_reaches(frame.overlaps, MATCH)).tolist()
    )
    rows: dict[Hashable, int] = {}
    columns: dict[Hashable, int] = {}
    cells = [
        (rows.setdefault(a, len(rows)), columns.setdefault(b, len(columns))) for a, b in together
    ]
    table = np.zeros((len(rows), len(columns)))
    for cell, count in zip(cells, together.values(), strict=True):
        table[cell] = count
    right = table[linear_sum_assignment(table, maximize=True)].sum()
    return float(2 * right / max(_boxes(frames), 1))
