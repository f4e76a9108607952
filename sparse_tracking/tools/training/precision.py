"""Average precision of a detector on labelled frames, and the threshold that suits it."""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.class_names import usual_name
from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.layouts import CONFIDENT
from sparse_tracking.detection.network.names import is_vehicle
from sparse_tracking.imaging.boxes import intersection, overlap
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame

VEHICLES = "road vehicles"
"""They are one class here, as they are in non-maximum suppression and in tracking."""

# As in COCO's evaluation.
_IOUS = np.linspace(0.5, 0.95, 10)
_RECALLS = np.linspace(0, 1, 101)
_THRESHOLDS = np.linspace(0.2, 0.7, 51)
_LEAST_GAIN = 0.01
_BETA = 1.5  # Recall counts so much more, as a tracker drops stray false boxes. Tuned on traffic.
_NEARLY = 0.97  # The F-score is flat at its top, so take the middle of all this close.


class Precision(NamedTuple):
    """COCO's AP over IoUs of 0.5 to 0.95, that at 0.5, and the true boxes behind them."""

    ap: float
    ap50: float
    boxes: int


class DetectorScores(NamedTuple):
    """A detector's precision by class and overall, and the threshold with the best F-score.

    Classes count by their boxes: a class with one box would otherwise decide on small data.
    """

    classes: dict[str, Precision]
    overall: Precision
    threshold: float


def score(
    results: Iterable[tuple[TrainingFrame, list[Detection]]], names: Sequence[str]
) -> DetectorScores:
    """Score each example's detections, which come the surest first. Other classes do not count."""
    groups = np.array([*map(_group, names), ""])  # `IGNORED` takes the last.
    rows, boxes = collections.defaultdict[str, list[list[float]]](list), collections.Counter[str]()
    for example, detections in results:
        true = np.hstack([example.corners[:, :2], example.corners[:, 2:] - example.corners[:, :2]])
        for group in dict.fromkeys(groups[:-1].tolist()):
            own = true[groups[example.classes] == group]
            found = [one for one in detections if _group(one.label) == group]
            rows[group] += _matched(found, own, true[example.classes == IGNORED])
            boxes[group] += len(own)
    tables = {name: np.reshape(rows[name], (-1, 1 + len(_IOUS))) for name in +boxes}
    classes = {name: _precision(table, boxes[name]) for name, table in tables.items()}
    if not classes:
        return DetectorScores({}, Precision(0.0, 0.0, 0), CONFIDENT)
    ap, ap50, _ = np.average(list(classes.values()), 0, [one.boxes for one in classes.values()])
    overall = Precision(float(ap), float(ap50), boxes.total())
    return DetectorScores(
        classes, overall, _threshold(np.vstack(list(tables.values())), overall.boxes)
    )


def is_better(after: DetectorScores, before: DetectorScores) -> bool:
    """Say whether the gain is more than a few frames' AP varies by chance."""
    return after.overall.ap >= before.overall.ap + _LEAST_GAIN


def comparison(before: DetectorScores, after: DetectorScores) -> str:
    """Return a table of both, by class and overall."""
    rows = [(name, before.classes[name], one) for name, one in after.classes.items()]
    rows.append(("all", before.overall, after.overall))
    width = max(len("held out"), *(len(name) for name, _, _ in rows))
    lines = [f"{'held out':{width}}  boxes  AP before  after  AP50 before  after"]
    lines += [
        f"{name:{width}}  {new.boxes:5}  {old.ap:9.3f}  {new.ap:.3f}  {old.ap50:11.3f}  "
        f"{new.ap50:.3f}"
        for name, old, new in rows
    ]
    return "\n".join(lines)


def _group(name: str) -> str:
    return VEHICLES if is_vehicle(name) else usual_name(name)


def _matched(found: list[Detection], true: np.ndarray, ignored: np.ndarray) -> list[list[float]]:
    """Return each detection's score, then for each IoU 1 if it is right, 0 if wrong, else NaN."""
    free, rows = np.ones((len(_IOUS), len(true)), bool), []
    for one in found:
        overlaps = np.where(free, overlap(one.box, true), 0.0)
        right = overlaps.max(axis=1, initial=0) >= _IOUS
        if right.any():
            free[right, overlaps[right].argmax(axis=1)] = False
        excused = (intersection(one.box, ignored) > one.box.w * one.box.h / 2).any()
        rows.append([one.score, *np.where(right, 1.0, np.nan if excused else 0.0)])
    return rows


def _precision(table: np.ndarray, boxes: int) -> Precision:
    averages = []
    for column in table[np.argsort(-table[:, 0], kind="stable"), 1:].T:
        hits = np.cumsum(column[~np.isnan(column)])
        precisions = np.append(hits / np.arange(1, len(hits) + 1), 0.0)
        envelope = np.maximum.accumulate(precisions[::-1])[::-1]
        averages.append(envelope[np.searchsorted(hits / boxes, _RECALLS)].mean())
    return Precision(float(np.mean(averages)), float(averages[0]), boxes)


def _threshold(table: np.ndarray, boxes: int) -> float:
    scores, right = table[~np.isnan(table[:, 1]), :2].T
    above = scores >= _THRESHOLDS[:, None]
    f_score = (1 + _BETA**2) * (above @ right) / (above.sum(axis=1) + _BETA**2 * boxes)
    return round(float(_THRESHOLDS[f_score >= _NEARLY * f_score.max()].mean()), 2)
